// Share uses a snapshot or a counter through `slmem gateway`, and records what it
// sees for `slmem check`.
//
//	go mod tidy && go run . --object counter
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"os"
	"time"

	"slmem/gateway"
)

var (
	address   = flag.String("gateway", "127.0.0.1:7413", "the gateway")
	object    = flag.String("object", "snapshot", "snapshot or counter, and the name of its space")
	processes = flag.Int("processes", 3, "how many processes the object has")
	process   = flag.Int("process", 0, "which of them to be")
	rounds    = flag.Int("rounds", 10, "how often to change and read it")
	path      = flag.String("history", "history.jsonl", "where to record")
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// record runs one operation, and writes its invocation and its result to the history.
func record(history *json.Encoder, f string, argument any, operation func() (any, error)) any {
	write := func(kind string, value any) {
		must(0, history.Encode(map[string]any{"type": kind, "process": *process, "f": f, "value": value, "time": time.Now().UnixNano()}))
	}
	write("invoke", argument)
	result := must(operation())
	write("ok", result)
	return result
}

func main() {
	flag.Parse()
	ctx := context.Background()
	conn := must(gateway.Dial(*address, gateway.Options{Token: os.Getenv("SLMEM_TOKEN")}))
	defer conn.Close()
	seat := gateway.Seat{Space: *object, Processes: *processes, Process: process}
	history := json.NewEncoder(must(os.Create(*path)))
	must(0, history.Encode(map[string]any{"slmem_history": 1, "model": *object, "processes": *processes}))

	switch *object {
	case "counter":
		counter := must(gateway.JoinCounter(ctx, conn, seat))
		for round := 0; round < *rounds; round++ {
			record(history, "add", 1, func() (any, error) { return nil, counter.Add(ctx, 1) })
			fmt.Println(record(history, "read", nil, func() (any, error) { return counter.Read(ctx) }))
		}
		must(0, counter.Leave(ctx))
	case "snapshot":
		snapshot := must(gateway.JoinSnapshot[any](ctx, conn, seat))
		for round := 0; round < *rounds; round++ {
			value := map[string]int{"go": round}
			record(history, "update", value, func() (any, error) { return nil, snapshot.Update(ctx, value) })
			view := record(history, "scan", nil, func() (any, error) { return snapshot.Scan(ctx) })
			fmt.Printf("%s\n", must(json.Marshal(view)))
		}
		must(0, snapshot.Leave(ctx))
	default:
		log.Fatalf("--object is snapshot or counter, not %q", *object)
	}
}
