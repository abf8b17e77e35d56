package gateway

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	pb "slmem/slmemv1"
)

// A Seat says which seat of which object to take. The first client to join a space
// fixes its object and its number of processes.
type Seat struct {
	// Space names the object.
	Space string
	// Processes is how many seats the object has.
	Processes int
	// Process asks for one seat, as in Process(0). Nil takes the lowest free one.
	Process *int
	// TakeOver displaces the holder of Process, as after a crash.
	TakeOver bool
	// Implementation is as `--impl` takes it. Empty is the default, which is strongly linearizable.
	Implementation string
	// Lease is how long the seat stays taken if this program crashes, from 100 ms to a
	// day. The handle renews it until Leave. With zero nothing is renewed, and the
	// gateway leaves a handle that has gone unused for 10 minutes.
	Lease time.Duration
}

// Process makes the value of Seat.Process.
func Process(id int) *int { return &id }

// A Handle is a seat in an object, and part of every typed handle. Goroutines may
// share it, and their calls take turns. It stays usable after an error.
type Handle struct {
	conn   *Conn
	joined *pb.JoinResponse
	// turn holds the latest request id while no call is running.
	turn         chan uint64
	stopRenewing context.CancelFunc
}

func join(ctx context.Context, conn *Conn, object string, seat Seat) (*Handle, error) {
	request := &pb.JoinRequest{Space: seat.Space, Object: object, Implementation: seat.Implementation, TakeOver: seat.TakeOver}
	var err error
	if request.Processes, err = narrow("Processes", seat.Processes); err != nil {
		return nil, err
	}
	if seat.Process != nil {
		request.Process = new(uint32)
		if *request.Process, err = narrow("Process", *seat.Process); err != nil {
			return nil, err
		}
	}
	if seat.Lease < 0 {
		return nil, invalid(fmt.Errorf("a lease cannot be %v", seat.Lease))
	}
	method := "Gateway/Join"
	message := any(request)
	if seat.Lease != 0 {
		method = "GatewayLeases/Join"
		message = &pb.LeasedJoinRequest{Join: request, LeaseMs: uint64(seat.Lease.Milliseconds())}
	}

	ctx, cancel := conn.bound(ctx)
	defer cancel()
	h := &Handle{conn: conn, joined: &pb.JoinResponse{}, turn: make(chan uint64, 1)}
	// A join has no request id, so a second one could take a second seat.
	if failure := conn.send(ctx, method, message, h.joined); failure != nil {
		return nil, failure
	}
	h.turn <- 0
	if seat.Lease != 0 {
		var held context.Context
		held, h.stopRenewing = context.WithCancel(conn.open)
		go h.renew(held, seat.Lease)
	}
	return h, nil
}

func narrow(field string, number int) (uint32, error) {
	if number < 0 || int64(number) > math.MaxUint32 {
		return 0, invalid(fmt.Errorf("%s cannot be %d", field, number))
	}
	return uint32(number), nil
}

// renew keeps the lease until held ends, or the gateway no longer knows the handle.
func (h *Handle) renew(held context.Context, lease time.Duration) {
	ticker := time.NewTicker(lease / 3)
	defer ticker.Stop()
	for {
		select {
		case <-held.Done():
			return
		case <-ticker.C:
		}
		ctx, cancel := context.WithTimeout(held, lease)
		err := h.conn.persist(ctx, "GatewayLeases/Renew", &pb.RenewRequest{Handle: h.joined.Handle}, &pb.Done{})
		cancel()
		var failure *Error
		if errors.As(err, &failure) && failure.Reason == pb.Reason_REASON_NOT_FOUND {
			return
		}
	}
}

// Process is this handle's process id.
func (h *Handle) Process() int { return int(h.joined.Process) }

// Leave frees the seat. Leaving twice is no error.
func (h *Handle) Leave(ctx context.Context) error {
	if h.stopRenewing != nil {
		h.stopRenewing()
	}
	ctx, cancel := h.conn.bound(ctx)
	defer cancel()
	return h.conn.persist(ctx, "Gateway/Leave", &pb.LeaveRequest{Handle: h.joined.Handle}, &pb.Done{})
}

// A request is a message that lacks only its ticket.
type request func(*pb.Ticket) any

func bare(ticket *pb.Ticket) any { return &pb.BareRequest{Ticket: ticket} }

// call waits for its turn, and runs one operation under the next request id.
func (h *Handle) call(ctx context.Context, method string, build request, response any) error {
	ctx, cancel := h.conn.bound(ctx)
	defer cancel()
	select {
	case latest := <-h.turn:
		id := latest + 1
		defer func() { h.turn <- id }()
		if ctx.Err() == nil {
			return h.conn.persist(ctx, method, build(&pb.Ticket{Handle: h.joined.Handle, RequestId: id}), response)
		}
	case <-ctx.Done():
	}
	return &Error{pb.Reason_REASON_TIMED_OUT, false, "the call was never sent: " + ctx.Err().Error(), ctx.Err()}
}

// callWith is call, for a request that holds one value.
func (h *Handle) callWith(ctx context.Context, method string, value, response any) error {
	text, err := encode(value)
	if err != nil {
		return err
	}
	return h.call(ctx, method, func(ticket *pb.Ticket) any { return &pb.ValueRequest{Ticket: ticket, Value: text} }, response)
}
