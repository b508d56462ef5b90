package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/hllmesh/hllmesh/integration/outside"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

// TestMain fails if a goroutine outlives the nodes. It waits longer than goleak does, since a probe that
// memberlist has begun runs until its timeout, of up to 8 seconds.
func TestMain(m *testing.M) {
	if status := m.Run(); status != 0 {
		os.Exit(status)
	}
	for deadline := time.Now().Add(30 * time.Second); ; {
		if err := goleak.Find(); err == nil {
			return
		} else if time.Now().After(deadline) {
			fmt.Println(err)
			os.Exit(1)
		}
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// A testNode is a node with a client of its own.
type testNode struct {
	*client.Client
	node *Node
}

func start(t *testing.T, cfg Config) testNode {
	t.Helper()
	if cfg.Bind == "" {
		cfg.Bind = outside.FreeAddress(t, 8000, 250)
	}
	cfg.Dir, cfg.Logger = cmp.Or(cfg.Dir, t.TempDir()), cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	n, err := Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	tn := testNode{must(client.New(client.Config{Addresses: []string{n.Addr()}, Token: cfg.Token})), n}
	t.Cleanup(func() { _ = tn.stop() }) // a test that minds the error stops the node itself
	return tn
}

func (n testNode) stop() error {
	n.Close()
	return n.node.Close()
}

// restart starts a stopped node again, with changes.
func (n testNode) restart(t *testing.T, change func(*Config)) testNode {
	t.Helper()
	cfg := n.node.cfg
	cfg.Bind = n.node.Addr()
	change(&cfg)
	return start(t, cfg)
}

const testSecret = "the secret of a test's site"

// startSite starts one node, and has the others join it.
func startSite(t *testing.T, size int) []testNode {
	t.Helper()
	nodes := []testNode{start(t, Config{Secret: testSecret})}
	for len(nodes) < size {
		nodes = append(nodes, start(t, Config{Secret: testSecret, Join: []string{nodes[0].node.Addr()}}))
	}
	awaitReady(t, nodes...)
	return nodes
}

func awaitReady(t *testing.T, nodes ...testNode) {
	t.Helper()
	for _, n := range nodes {
		eventually(t, func() error { return n.Ready(t.Context()) })
	}
}

func eventually(t *testing.T, condition func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if err := condition(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("gave up waiting: %v", err)
		}
	}
}

func numbered(prefix string, from, to int) (tokens []string) {
	for i := from; i < to; i++ {
		tokens = append(tokens, fmt.Sprint(prefix, i))
	}
	return tokens
}

func (n testNode) add(t *testing.T, set string, tokens []string, shape api.Shape) {
	t.Helper()
	if _, err := n.Add(t.Context(), api.AddRequest{Sets: map[string][]string{set: tokens}, Shape: shape}); err != nil {
		t.Fatal(err)
	}
}

func (n testNode) count(t *testing.T, expressions ...string) []api.Count {
	t.Helper()
	counts, err := n.Count(t.Context(), api.Expressions{Expressions: expressions})
	if err != nil {
		t.Fatal(err)
	}
	return counts.Results
}

// pair has two sites know each other as "us" and "them".
func pair(t *testing.T, us, them testNode) {
	t.Helper()
	must(them.Accept(t.Context(), api.AcceptRequest{Name: "us", Code: must(us.Invite(t.Context(), api.InviteRequest{Name: "them"})).Code}))
}

func wantCode(t *testing.T, err error, code api.Code) {
	t.Helper()
	if api.CodeOf(err) != code {
		t.Errorf("got %v, want an error with the code %s", err, code)
	}
}
