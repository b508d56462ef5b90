package gossip

// This file has the disk, the catalog and the network on which the tests run replicas.

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("the error is %v, want %v", got, want)
	}
}

var seed = seeds.DefaultKey().Seed(0)

// testP is the p of every set, until a test folds them.
const testP = 14

func keyOf(set int) Key { return MakeKey(uint64(set), 0, seed.ID(), Fingerprint, 0) }

func fingerprintOf(p int, tokens ...int) *hllset.Fingerprint {
	b := must(hllset.NewBuilder(seed, hllset.Params{P: p}))
	for _, token := range tokens {
		b.AddString(fmt.Sprint(token))
	}
	return b.Fingerprint()
}

// entriesOf returns a write of some tokens to one set.
func entriesOf(set int, tokens ...int) []Entry {
	return []Entry{{keyOf(set), fingerprintOf(testP, tokens...)}}
}

// storeAt gives entries to one replica, which passes them on to no other.
func storeAt(r *Replica, entries ...Entry) {
	must(r.ServePush(context.Background(), &PushRequest{Records: encode(entries)}))
}

func hasTokens(r *Replica, set int, tokens ...int) bool {
	got := must(r.Get(keyOf(set))).(*hllset.Fingerprint)
	return got.Equal(fingerprintOf(got.Params().P, tokens...))
}

// wantTokens checks that a replica's fingerprint of a set is exactly that of some tokens.
func wantTokens(t *testing.T, r *Replica, set int, tokens ...int) {
	t.Helper()
	if !hasTokens(r, set, tokens...) {
		t.Errorf("at node %s, set %d does not have just the tokens %v", r.id, set, tokens)
	}
}

// A testDisk is in memory, and fails when it is told to.
type testDisk struct {
	failing, damaged atomic.Bool

	mu    sync.Mutex
	saved map[Key][]byte
	log   []Record
}

var errDisk = errors.New("the disk fails")

func newTestDisk() *testDisk { return &testDisk{saved: make(map[Key][]byte)} }

func newDamagedDisk() *testDisk {
	disk := newTestDisk()
	disk.damaged.Store(true)
	return disk
}

// afterCrash returns a copy of the disk as it is now, without the checkpoint that a clean stop makes.
func (d *testDisk) afterCrash() *testDisk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &testDisk{saved: maps.Clone(d.saved), log: slices.Clone(d.log)}
}

func (d *testDisk) LoadSketches(visit func(Record, bool) error) error {
	for k, data := range d.saved {
		if err := visit(Record{k, data}, false); err != nil {
			return err
		}
	}
	for _, r := range d.log {
		if err := visit(r, true); err != nil {
			return err
		}
	}
	return nil
}

func (d *testDisk) Damaged() bool { return d.damaged.Load() }

func (d *testDisk) SetRepaired() error {
	d.damaged.Store(false)
	return nil
}

func (d *testDisk) Log(records []Record) error {
	if d.failing.Load() {
		return errDisk
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range records {
		d.log = append(d.log, Record{r.Key, bytes.Clone(r.Data)})
	}
	return nil
}

func (d *testDisk) SaveSketches(records []Record) error {
	if d.failing.Load() {
		return errDisk
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range records {
		if r.Data == nil {
			delete(d.saved, r.Key)
			continue
		}
		d.saved[r.Key] = bytes.Clone(r.Data)
	}
	return nil
}

func (d *testDisk) Rotate() func() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := len(d.log)
	return func() error {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.log = d.log[old:]
		return nil
	}
}

// A testSite is the catalog of some replicas, and the network between them.
// Its voters are a, b and c at first. A node that was not opened is down.
type testSite struct {
	// pulled counts the keys asked for, and listed the sums and versions that led to them.
	pulled, listed atomic.Int64
	// pushed counts the records sent.
	pushed atomic.Int64
	// onReply, if set, sees each reply on its way back, and may change it.
	onReply func(node string, request any, reply *Reply)

	mu       sync.Mutex
	view     View
	p        int
	dropped  map[uint64]bool
	replicas map[string]*Replica
}

func newTestSite() *testSite {
	return &testSite{
		view:     View{Voters: []string{"a", "b", "c"}, TakesBatches: true},
		p:        testP,
		dropped:  make(map[uint64]bool),
		replicas: make(map[string]*Replica),
	}
}

// newSiteOfOne returns a site whose only node is a.
func newSiteOfOne() *testSite {
	site := newTestSite()
	site.setVoters("a")
	return site
}

// open starts a node with an empty disk.
func (s *testSite) open(t *testing.T, node string) *Replica {
	return s.openWithDisk(t, node, newTestDisk())
}

func (s *testSite) openWithDisk(t *testing.T, node string, disk Disk) *Replica {
	r := openWith(t, Config{NodeID: node, Catalog: s, Storage: must(loadDisk(disk)), Network: s})

	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicas[node] = r
	return r
}

// openOn opens a replica that can call no other.
func openOn(t testing.TB, catalog Catalog, disk Disk) *Replica {
	return openWith(t, Config{NodeID: "a", Catalog: catalog, Storage: must(loadDisk(disk)), Network: newTestSite()})
}

// testCacheBytes is small, so that the tests with many sets save and evict them.
const testCacheBytes = 1 << 20

func openWith(t testing.TB, cfg Config) *Replica {
	cfg.Logger = slog.New(slog.DiscardHandler)
	cfg.CacheBytes = testCacheBytes
	r := must(Open(cfg))
	t.Cleanup(r.Close)
	return r
}

// disconnect makes calls to a node fail.
func (s *testSite) disconnect(node string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.replicas, node)
}

func (s *testSite) setVoters(voters ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.view.Index++
	s.view.Changed = s.view.Index
	s.view.Voters = voters
}

func (s *testSite) setNonVoters(nonVoters ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.view.Index++
	s.view.NonVoters = nonVoters
}

// fold lowers the p of every set.
func (s *testSite) fold(p int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.p = p
}

func (s *testSite) drop(set int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropped[uint64(set)] = true
}

func (s *testSite) View() View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.view
}

var errBehind = errors.New("the catalog does not catch up")

func (s *testSite) Await(_ context.Context, index uint64) error {
	if index > s.View().Index {
		return errBehind
	}
	return nil
}

func (s *testSite) Params(k Key) (hllset.Params, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return hllset.Params{P: s.p, Levels: 32}, !s.dropped[k.Set()]
}

// deliver has a node serve a request.
func (s *testSite) deliver(node string, request any, serve func(*Replica) (*Reply, error)) (*Reply, error) {
	s.mu.Lock()
	to := s.replicas[node]
	s.mu.Unlock()
	if to == nil {
		return nil, errors.New("it is down")
	}

	reply, err := serve(to)
	if err == nil && s.onReply != nil {
		s.onReply(node, request, reply)
	}
	return reply, err
}

func (s *testSite) Push(ctx context.Context, node string, r *PushRequest) (*Reply, error) {
	s.pushed.Add(int64(len(r.Records)))
	return s.deliver(node, r, func(to *Replica) (*Reply, error) { return to.ServePush(ctx, r) })
}

func (s *testSite) Pull(ctx context.Context, node string, r *PullRequest) (*Reply, error) {
	s.pulled.Add(int64(len(r.Have)))
	return s.deliver(node, r, func(to *Replica) (*Reply, error) { return to.ServePull(ctx, r) })
}

func (s *testSite) List(ctx context.Context, node string, r *ListRequest) (*Reply, error) {
	reply, err := s.deliver(node, r, func(to *Replica) (*Reply, error) { return to.ServeList(ctx, r) })
	if err == nil {
		s.listed.Add(int64(len(r.Sums) + len(reply.Versions)))
	}
	return reply, err
}

func (s *testSite) Sync(ctx context.Context, node string, r *SyncRequest) (*Reply, error) {
	return s.deliver(node, r, func(to *Replica) (*Reply, error) { return to.ServeSync(ctx, r) })
}
