package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"strings"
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
	if err := retry(30*time.Second, func() error { return goleak.Find() }); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// skipIfShort leaves a slow test out of a short run, and says why it is slow.
func skipIfShort(t *testing.T, reason string) {
	t.Helper()
	if testing.Short() {
		t.Skip(reason)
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
	cfg.Dir = cmp.Or(cfg.Dir, t.TempDir())
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	n, err := Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}

	c := must(client.New(client.Config{Addresses: []string{n.Addr()}, Token: cfg.Token}))
	started := testNode{Client: c, node: n}
	t.Cleanup(func() { _ = started.stop() }) // A test that minds the error stops the node itself.
	return started
}

func (n testNode) id() string { return n.node.replication.nodeID }

func (n testNode) stop() error {
	n.Close()
	return n.node.Close()
}

// restart starts a stopped node again, at the same address unless a change says otherwise.
func (n testNode) restart(t *testing.T, changes ...func(*Config)) testNode {
	t.Helper()
	cfg := n.node.cfg
	cfg.Bind = n.node.Addr()
	for _, change := range changes {
		change(&cfg)
	}
	return start(t, cfg)
}

const testSecret = "the secret of a test's site"

// startSite starts one node, and has the others join it. In a short run it skips the test.
func startSite(t *testing.T, size int) []testNode {
	t.Helper()
	skipIfShort(t, "a site of several nodes takes seconds to form")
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
	if err := retry(time.Minute, condition); err != nil {
		t.Fatalf("gave up waiting: %v", err)
	}
}

// retry returns nil once an attempt does, or the last error once the time is up.
func retry(patience time.Duration, attempt func() error) error {
	deadline := time.Now().Add(patience)
	for {
		err := attempt()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(20 * time.Millisecond)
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
	pairAs(t, us, them, "them")
}

// pairAs is pair with another name for them.
func pairAs(t *testing.T, us, them testNode, name string) {
	t.Helper()
	invitation := must(us.Invite(t.Context(), api.InviteRequest{Name: name}))
	must(them.Accept(t.Context(), api.AcceptRequest{Name: "us", Code: invitation.Code}))
}

func wantCode(t *testing.T, err error, code api.Code) {
	t.Helper()
	if api.CodeOf(err) != code {
		t.Errorf("got %v, want an error with the code %s", err, code)
	}
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with the words %q", err, words)
	}
}

func wantEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestATinyCacheGivesAWarning(t *testing.T) {
	t.Parallel()
	for maxMemory, wantsWarning := range map[int64]bool{16: true, 16 << 20: false} {
		var log strings.Builder
		n := start(t, Config{MaxMemory: maxMemory, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		check(n.stop())
		if strings.Contains(log.String(), "give its size with a unit") != wantsWarning {
			t.Errorf("with %d bytes the log is: %s", maxMemory, log.String())
		}
	}
}
