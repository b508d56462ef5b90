package node_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"

	"github.com/hllmesh/hllmesh/node"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// A site of one, inside a program.
func Example() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", "example"))
	n := must(node.Start(ctx, node.Config{Dir: dir, Bind: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler)}))
	c := must(client.New(client.Config{Addresses: []string{n.Addr()}}))

	must(c.Add(ctx, api.AddRequest{Sets: map[string][]string{"monday": {"ann", "bob"}, "tuesday": {"bob"}}, Shape: api.Shape{P: 18}}))
	counts := must(c.Count(ctx, api.Expressions{Expressions: []string{"monday - tuesday"}}))
	fmt.Printf("%.0f\n", counts.Results[0].Value)

	c.Close()
	fmt.Println(n.Close(), os.RemoveAll(dir))
	// Output:
	// 1
	// <nil> <nil>
}
