package gateway_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"slmem/gateway"
)

func Example() {
	ctx := context.Background()
	conn, err := gateway.Dial("127.0.0.1:7413", gateway.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()

	board, err := gateway.JoinSnapshot[string](ctx, conn, gateway.Seat{Space: "board", Processes: 3, Lease: 5 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	defer board.Leave(ctx)
	if err := board.Update(ctx, "ready"); err != nil {
		log.Fatal(err)
	}
	everyone, err := board.Scan(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(*everyone[board.Process()])
}
