// Share uses a snapshot or a counter through `slmem gateway`, and records what it
// sees for `slmem check`.
//
//	./generate && go mod tidy && go run . --object counter
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "share/slmemv1"
)

var (
	address   = flag.String("gateway", "127.0.0.1:7413", "the gateway")
	object    = flag.String("object", "snapshot", "snapshot or counter, and the name of its space")
	processes = flag.Uint("processes", 3, "how many processes the object has")
	process   = flag.Uint("process", 0, "which of them to be")
	rounds    = flag.Int("rounds", 10, "how often to change and read it")
	path      = flag.String("history", "history.jsonl", "where to record")
)

// A seat numbers its calls, and records them.
type seat struct {
	ticket  *pb.Ticket
	history *json.Encoder
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func (s *seat) record(kind, f string, value any) {
	event := map[string]any{"type": kind, "process": *process, "f": f, "value": value, "time": time.Now().UnixNano()}
	must(0, s.history.Encode(event))
}

// call runs one operation. Every attempt carries the same request id, so the
// operation runs once, and a read keeps its first answer.
func (s *seat) call(f string, argument any, attempt func(context.Context) (any, error)) any {
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Second)
	defer cancel()
	s.ticket.RequestId++
	s.record("invoke", f, argument)
	result, err := attempt(ctx)
	for status.Code(err) == codes.Unavailable {
		time.Sleep(50 * time.Millisecond)
		result, err = attempt(ctx)
	}
	s.record("ok", f, must(result, err))
	return result
}

func main() {
	flag.Parse()
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Second)
	defer cancel()
	gateway, id := pb.NewGatewayClient(must(grpc.Dial(*address, grpc.WithInsecure()))), uint32(*process)
	joined := must(gateway.Join(ctx, &pb.JoinRequest{Space: *object, Object: *object, Processes: uint32(*processes), Process: &id}))
	s := &seat{&pb.Ticket{Handle: joined.Handle}, json.NewEncoder(must(os.Create(*path)))}
	must(0, s.history.Encode(map[string]any{"slmem_history": 1, "model": *object, "processes": *processes}))

	for round := 0; round < *rounds; round++ {
		if *object == "counter" {
			s.call("add", 1, func(ctx context.Context) (any, error) {
				_, err := gateway.CounterAdd(ctx, &pb.CounterAddRequest{Ticket: s.ticket, Amount: 1})
				return nil, err
			})
			fmt.Println(s.call("read", nil, func(ctx context.Context) (any, error) {
				read, err := gateway.CounterRead(ctx, &pb.BareRequest{Ticket: s.ticket})
				return read.GetCount(), err
			}))
			continue
		}
		value := fmt.Sprintf(`{"go":%d}`, round)
		s.call("update", json.RawMessage(value), func(ctx context.Context) (any, error) {
			_, err := gateway.SnapshotUpdate(ctx, &pb.ValueRequest{Ticket: s.ticket, Value: value})
			return nil, err
		})
		fmt.Printf("%s\n", s.call("scan", nil, func(ctx context.Context) (any, error) {
			scan, err := gateway.SnapshotScan(ctx, &pb.BareRequest{Ticket: s.ticket})
			var view []json.RawMessage
			for _, entry := range scan.GetValues() {
				view = append(view, json.RawMessage(entry))
			}
			return view, err
		}))
	}

	ctx, cancel = context.WithTimeout(context.Background(), 15*time.Second)
	defer cancel()
	must(gateway.Leave(ctx, &pb.LeaveRequest{Handle: joined.Handle}))
}
