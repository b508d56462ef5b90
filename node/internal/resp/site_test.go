package resp_test

import (
	"bytes"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/node"
	"github.com/hllmesh/hllmesh/node/client"
)

// patience bounds every wait. It only keeps a broken test from hanging.
const patience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// waitFor fails the test unless condition comes to return nil.
func waitFor(t *testing.T, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for {
		err := condition()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// A testNode is a running node, with a client of its HTTP API.
type testNode struct {
	*node.Node
	api *client.Client
}

func startNode(t *testing.T, cfg node.Config) testNode {
	t.Helper()
	cfg.Bind = "127.0.0.1:0"
	cfg.RESP = "127.0.0.1:0"
	cfg.Logger = slog.New(slog.DiscardHandler)
	n, err := node.Start(t.Context(), cfg)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })

	api, err := client.New(client.Config{Addresses: []string{n.Addr()}, Token: cfg.Token})
	check(t, err)
	t.Cleanup(api.Close)
	return testNode{n, api}
}

func (n testNode) awaitReady(t *testing.T) {
	t.Helper()
	waitFor(t, func() error { return n.api.Ready(t.Context()) })
}

// startAlone starts a site of one that has no sets.
//
// A new site draws its hash seeds at random, so now and then two elements would collide and
// change an answer. This one is restored from the backup of an empty site, which fixes the seeds.
func startAlone(t *testing.T, cfg node.Config) testNode {
	t.Helper()
	backup, err := os.ReadFile("testdata/empty.backup")
	check(t, err)
	cfg.Dir = t.TempDir()
	check(t, node.Restore(bytes.NewReader(backup), cfg.Dir))

	n := startNode(t, cfg)
	n.awaitReady(t)
	return n
}

// startThree starts a site of three voters, with the seeds of startAlone.
func startThree(t *testing.T) []testNode {
	t.Helper()
	if testing.Short() {
		t.Skip("a site of three takes seconds to form")
	}
	const secret = "the secret of a test's site"
	nodes := []testNode{startAlone(t, node.Config{Secret: secret})}
	for range 2 {
		cfg := node.Config{Dir: t.TempDir(), Secret: secret, Join: []string{nodes[0].Addr()}}
		nodes = append(nodes, startNode(t, cfg))
	}
	for _, n := range nodes {
		n.awaitReady(t)
	}
	return nodes
}
