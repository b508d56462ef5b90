package integration

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/client"
)

// brokenPromise begins the report of whatever the site has done wrong, as against the test.
const brokenPromise = "BROKEN PROMISE: "

// A workload writes and reads at all nodes of a site at once, whatever befalls them, and checks the answers.
type workload struct {
	t       testing.TB
	token   string
	stop    context.CancelFunc
	working sync.WaitGroup
	// acks and reads count the quorum writes and reads of tokens that were answered.
	acks, reads atomic.Int64

	mu    sync.Mutex
	nodes map[string]*client.Client
	// acked has the tokens of each set, and local those that only one node has vouched for, by its address.
	acked, local map[string][]string
	// sizes has what some sets must count for ever, or -1 if they are dropped.
	sizes map[string]float64
	// counted and perhaps are additions to a Count-Min sketch.
	counted, perhaps uint64
	history          []porcupine.Operation
}

// tokensInASet is so few that a token which is lost leaves its cell dark 998 times in 1,000.
const tokensInASet = 100

func startWorkload(t testing.TB, seed uint64, token string, addresses ...string) *workload {
	w := &workload{t: t, token: token, nodes: map[string]*client.Client{}, acked: map[string][]string{}, local: map[string][]string{}, sizes: map[string]float64{}}
	for _, address := range addresses {
		w.use(address)
	}
	check(w.nodes[addresses[0]].Create(t.Context(), api.CreateRequest{Sets: []string{"local", "counted"}, Shape: api.Shape{P: 18, CountMinWidth: 8, CountMinDepth: 1}}))
	var life context.Context
	life, w.stop = context.WithCancel(t.Context())
	for worker, work := range []func(*turn){w.write, w.write, w.write, w.read, w.read, w.catalog, w.catalog, w.catalog, w.change, w.change, w.writeLocal, w.count} {
		w.working.Go(func() {
			r := rand.New(rand.NewPCG(seed, uint64(worker)))
			for i := 0; life.Err() == nil; i++ {
				ctx, cancel := context.WithTimeout(context.WithoutCancel(life), 1500*time.Millisecond)
				work(&turn{ctx, w, r, fmt.Sprintf("%d.%d", worker, i)})
				cancel()
				time.Sleep(15 * time.Millisecond) // a pace that leaves the nodes some of the machine
			}
		})
	}
	t.Cleanup(func() { w.stop(); w.working.Wait() })
	return w
}

// A turn is one piece of work, with a name of its own.
type turn struct {
	context.Context
	*workload
	*rand.Rand
	name string
}

// pick returns any node.
func (t *turn) pick() (address string, node *client.Client) {
	t.mu.Lock()
	defer t.mu.Unlock()
	address = slices.Sorted(maps.Keys(t.nodes))[t.IntN(len(t.nodes))]
	return address, t.nodes[address]
}

func (t *turn) any() *client.Client {
	_, node := t.pick()
	return node
}

func (w *workload) locked(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

func (w *workload) use(address string) {
	w.locked(func() {
		w.nodes[address] = must(client.New(client.Config{Addresses: []string{address}, Token: w.token}))
	})
}

// lose is for a node whose disk is about to go, with the local writes that may be there alone.
func (w *workload) lose(address string) {
	w.locked(func() { delete(w.nodes, address); delete(w.local, address) })
}

func (w *workload) broken(format string, args ...any) { w.t.Errorf(brokenPromise+format, args...) }

func adding(set, token string) api.AddRequest {
	return api.AddRequest{Sets: map[string][]string{set: {token}}}
}

func (w *workload) currentSet() string { return fmt.Sprint("bits:", w.acks.Load()/tokensInASet) }

func (w *workload) write(t *turn) {
	set := w.currentSet()
	if _, err := t.any().Add(t, adding(set, t.name)); err == nil {
		w.locked(func() { w.acked[set] = append(w.acked[set], t.name) })
		w.acks.Add(1)
	}
}

func (w *workload) writeLocal(t *turn) {
	request := adding("local", t.name)
	request.Ack = api.Local
	address, node := t.pick()
	if _, err := node.Add(t, request); err == nil {
		w.locked(func() {
			if w.nodes[address] == node {
				w.local[address] = append(w.local[address], t.name)
			}
		})
	}
}

func (w *workload) count(t *turn) {
	_, err := t.any().Add(t, adding("counted", "x"))
	w.locked(func() {
		if w.perhaps++; err == nil {
			w.counted++
		}
	})
}

// read checks that a quorum read, or a snapshot, has every write that was acknowledged before it began.
func (w *workload) read(t *turn) {
	set := w.currentSet()
	var tokens []string
	if w.locked(func() { tokens = w.acked[set] }); tokens == nil {
		return
	} else if t.IntN(10) == 0 {
		if _, err := t.any().Snapshot(t, api.SnapshotRequest{Set: set, Tag: t.name}); err != nil {
			return
		}
		set += "@" + t.name
	}
	if w.checkHolds(t, t.any(), api.TokensRequest{Set: set, Tokens: tokens}) == nil {
		w.reads.Add(1)
	}
}

func (w *workload) checkHolds(ctx context.Context, node *client.Client, r api.TokensRequest) error {
	got, err := node.Contains(ctx, r)
	if code := api.CodeOf(err); code == api.NotFound || code == api.Invalid {
		w.broken("%v", err)
	} else if err == nil && slices.ContainsFunc(got.Results, func(m api.Membership) bool { return !m.Contains }) {
		w.broken("%s lacks a token that was acknowledged", r.Set)
	}
	return err
}

// change takes a new set through a drop, a reset, its epochs or a removal. No bit may come back afterwards.
func (w *workload) change(t *turn) {
	set, kind := "change:"+t.name, t.IntN(4)
	request := api.AddRequest{Sets: map[string][]string{set: {"a", "b"}}, Shape: api.Shape{P: 18}}
	if kind == 2 {
		request.Keep = 1
	}
	_, err := t.any().Add(t, request)
	if err != nil {
		return
	}
	switch node := t.any(); kind {
	case 0:
		err = node.Drop(t, set)
	case 1:
		err = node.Create(t, api.CreateRequest{Sets: []string{set}, Reset: true})
	case 2:
		var window *api.Window
		if window, err = node.Tick(t, api.Named{Name: set}); err == nil && window.Current != "2" {
			w.broken("after one tick, %s is in epoch %s", set, window.Current)
		}
	default:
		_, err = node.Add(t, api.AddRequest{Remove: map[string][]string{set: {"a"}}})
	}
	if size := []float64{-1, 0, 0, 1}[kind]; err == nil {
		w.locked(func() { w.sizes[set] = size })
		if list, err := t.any().List(t, api.ListRequest{Selection: api.Selection{Pattern: set}}); err == nil {
			w.checkSizes(list, map[string]float64{set: size})
		}
	}
}

func (w *workload) checkSizes(list *api.List, sizes map[string]float64) {
	for set, size := range sizes {
		at := slices.IndexFunc(list.Sets, func(s api.Size) bool { return s.Name == set })
		if at < 0 != (size < 0) || at >= 0 && (list.Sets[at].Value < size-0.5 || list.Sets[at].Value > size+0.5) {
			w.broken("%s should count %v, and is at %d of %.300v", set, size, at, fmt.Sprint(list.Sets[max(at, 0):]))
		}
	}
}

// A catalogCall creates, drops or looks for one set. Its outcome tells whether the set was there, or is nil if that is unknown.
type catalogCall struct{ set, verb string }

func (w *workload) catalog(t *turn) {
	// A name is used for a short while, which keeps the search for an order short too.
	call, began := catalogCall{fmt.Sprint("name:", time.Now().UnixMilli()/300), []string{"create", "drop", "look"}[t.IntN(3)]}, time.Now()
	var err error
	var existed bool
	switch call.verb {
	case "create":
		err = t.any().Create(t, api.CreateRequest{Sets: []string{call.set}})
		existed = err != nil
	case "drop":
		err = t.any().Drop(t, call.set)
		existed = err == nil
	default:
		_, err = t.any().Count(t, api.Expressions{Expressions: []string{call.set}})
		existed = err == nil
	}
	op := porcupine.Operation{Input: call, Call: began.UnixNano(), Output: &existed, Return: began.UnixNano() + time.Since(began).Nanoseconds()}
	if code := api.CodeOf(err); code == api.Unavailable {
		return // which promises that nothing was changed
	} else if err != nil && code != api.Exists && code != api.NotFound {
		op.Output, op.Return = (*bool)(nil), 1<<62
	}
	w.locked(func() { w.history = append(w.history, op) })
}

var catalogModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		bySet := make(map[string][]porcupine.Operation)
		for _, op := range history {
			bySet[op.Input.(catalogCall).set] = append(bySet[op.Input.(catalogCall).set], op)
		}
		return slices.Collect(maps.Values(bySet))
	},
	Init: func() any { return false },
	Step: func(exists, call, outcome any) (bool, any) {
		verb, existed := call.(catalogCall).verb, outcome.(*bool)
		return existed == nil || *existed == exists, verb == "create" || verb == "look" && exists.(bool)
	},
}

// progress waits for some more writes and reads to be answered.
func (w *workload) progress() {
	w.t.Helper()
	acks, reads := w.acks.Load(), w.reads.Load()
	eventually(w.t, func() error {
		if w.acks.Load() < acks+15 || w.reads.Load() < reads+5 {
			return fmt.Errorf("only %d writes and %d reads were answered", w.acks.Load()-acks, w.reads.Load()-reads)
		}
		return nil
	})
}

// checkMinority checks a node that is cut off from the majority.
func (w *workload) checkMinority(address string) {
	w.t.Helper()
	node := must(client.New(client.Config{Addresses: []string{address}, Token: w.token}))
	defer node.Close()
	ctx, cancel := context.WithTimeout(w.t.Context(), 30*time.Second)
	defer cancel()
	var asking sync.WaitGroup
	asking.Go(func() {
		if _, err := node.Count(ctx, api.Expressions{Expressions: []string{"local"}}); api.CodeOf(err) != api.Unavailable {
			w.broken("a minority answers a quorum read with %v", err)
		}
	})
	asking.Go(func() {
		if _, err := node.Add(ctx, adding("bits:0", "of a minority")); api.CodeOf(err) != api.OutcomeUnknown && api.CodeOf(err) != api.Unavailable {
			w.broken("a minority answers a quorum write with %v", err)
		}
	})
	if _, err := node.Count(ctx, api.Expressions{Expressions: []string{"local"}, Read: api.Local}); err != nil {
		w.broken("a minority answers a local read with %v", err)
	}
	asking.Wait()
}

// finish waits until the nodes agree by themselves, and then checks each on its own.
func (w *workload) finish(awaitAgreement func()) {
	w.t.Helper()
	w.stop()
	w.working.Wait()
	awaitAgreement()
	ctx := w.t.Context()
	w.acked["local"] = slices.Concat(slices.Collect(maps.Values(w.local))...)
	for _, node := range w.nodes {
		for set, tokens := range w.acked {
			for some := range slices.Chunk(tokens, 5000) {
				if err := w.checkHolds(ctx, node, api.TokensRequest{Set: set, Tokens: some, Read: api.Local}); err != nil {
					w.t.Error(err)
				}
			}
		}
		w.checkSizes(must(node.List(ctx, api.ListRequest{Selection: api.Selection{Pattern: "change:*", Read: api.Local}})), w.sizes)
		got := must(node.Frequency(ctx, api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: "counted", Tokens: []string{"x"}, Read: api.Local}}))
		if got.Total < w.counted || got.Total > w.perhaps {
			w.broken("%d to %d additions count %d", w.counted, w.perhaps, got.Total)
		}
	}
	if verdict := porcupine.CheckOperationsTimeout(catalogModel, w.history, time.Minute); verdict != porcupine.Ok {
		w.broken("the catalog's history is not shown to be linearizable: %s", verdict)
	}
	w.t.Logf("checked %d quorum writes, %d reads, %d local writes, %d changes and %d calls on the catalog", w.acks.Load(), w.reads.Load(), len(w.acked["local"]), len(w.sizes), len(w.history))
}
