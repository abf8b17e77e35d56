package gateway

import (
	"context"
	"errors"
	"net"
	"os"
	"time"
)

// A gateway pings every two seconds, so a link that brings no byte for this long is dead.
// gRPC's own keepalive cannot be set below ten seconds, which is most of a call's time.
const silenceLimit = 6 * time.Second

// A watchedLink is a connection whose reads fail once its peer has fallen silent.
type watchedLink struct{ net.Conn }

func dialWatched(ctx context.Context, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return watchedLink{conn}, nil
}

// Read waits in parts, so that a pause of this process is not held against its peer.
func (l watchedLink) Read(buffer []byte) (count int, err error) {
	const parts = 3
	for part := 0; part < parts; part++ {
		if err = l.SetReadDeadline(time.Now().Add(silenceLimit / parts)); err != nil {
			return 0, err
		}
		if count, err = l.Conn.Read(buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return count, err
}
