// A max-register for values below 2³², which speaks slmem's protocol with only the
// standard library.
//
// It is the tree of switches of Aspnes, Attiya and Censor, "Max Registers, Counters, and
// Monotone Circuits". Each switch says whether a value has reached the upper half below it.
// The explorer shows that it is linearizable, but not strongly.
//
//	go build -o max_register examples/max_register/main.go
//	slmem explore --object max --command ./max_register --program 'write 1 | write 2 | read'
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
)

const bits = 32

// The switch over the values from low that differ in only their last `level` bits.
func switchOf(low uint32, level int) string { return fmt.Sprintf("switch/%d/%d", level, low) }

func writeMax(value, low uint32, level int) {
	if level == 0 {
		return
	}
	if middle := low + 1<<(level-1); value >= middle {
		writeMax(value, middle, level-1)
		write(switchOf(low, level), true)
	} else if read(switchOf(low, level)) == nil {
		writeMax(value, low, level-1)
	}
}

func readMax() (low uint32) {
	for level := bits; level > 0; level-- {
		if read(switchOf(low, level)) != nil {
			low += 1 << (level - 1)
		}
	}
	return low
}

// The rest is the protocol.

type message struct {
	Start  *struct{}
	Invoke *struct {
		F     string
		Value uint32
	}
	Reply any
}

// A panic with this abandons an operation, when `start` comes in place of a reply.
type restarted struct{}

var input, output = json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)

func receive() (received message) {
	if err := input.Decode(&received); err == io.EOF {
		os.Exit(0)
	} else if err != nil {
		log.Fatal(err)
	}
	if received.Start != nil {
		panic(restarted{})
	}
	return received
}

func send(fields map[string]any) {
	if err := output.Encode(fields); err != nil {
		log.Fatal(err)
	}
}

func read(key string) any {
	send(map[string]any{"read": key})
	return receive().Reply
}

func write(key string, value any) {
	send(map[string]any{"write": key, "value": value})
	receive()
}

func serveOne() {
	defer func() {
		if cause := recover(); cause != nil && cause != (restarted{}) {
			panic(cause)
		}
	}()
	invoke := receive().Invoke
	if invoke == nil {
		log.Fatal("a max-register has no goals, and no type of its own")
	}
	// A process remembers nothing between operations.
	send(map[string]any{"mark": "invoked"})
	var result any
	if invoke.F == "write" {
		writeMax(invoke.Value, 0, bits)
	} else {
		result = readMax()
	}
	send(map[string]any{"return": result})
}

func main() {
	for {
		serveOne()
	}
}
