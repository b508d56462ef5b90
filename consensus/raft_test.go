package consensus

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/hllmesh/hllmesh/hllset/tokens"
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

type testStorage struct {
	index   uint64
	records map[string]Record
}

func (s *testStorage) VisitCatalog(visit func(Record) error) (uint64, error) {
	for _, r := range s.records {
		if err := visit(r); err != nil {
			return 0, err
		}
	}
	return s.index, nil
}

func (s *testStorage) ReplaceCatalog(index uint64, records iter.Seq2[Record, error]) error {
	replaced := make(map[string]Record)
	for r, err := range records {
		if err != nil {
			return err
		}
		replaced[r.Key] = r
	}
	s.index = index
	s.records = replaced
	return nil
}

func (s *testStorage) SaveChanges(index uint64, records []Record) error {
	s.index = index
	if s.records == nil {
		s.records = make(map[string]Record)
	}
	for _, r := range records {
		if r.Value == nil {
			delete(s.records, r.Key)
			continue
		}
		s.records[r.Key] = r
	}
	return nil
}

// A testNetwork joins nodes whose ids are their addresses on loopback.
type testNetwork struct {
	net.Listener
	nodes *sync.Map
}

func (n testNetwork) node(id string) *Raft {
	r, _ := n.nodes.Load(id)
	return r.(*Raft)
}

func (n testNetwork) Dial(node raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	return (&net.Dialer{Timeout: timeout}).DialContext(context.Background(), "tcp", string(node))
}

func (n testNetwork) Forward(ctx context.Context, node string, c *Command) (*Outcome, error) {
	return n.node(node).ServeForward(ctx, c)
}

func (n testNetwork) Await(ctx context.Context, node string, index uint64) error {
	return n.node(node).Catalog.Await(ctx, index)
}

// open starts a node that keeps only two entries after a snapshot.
func open(t *testing.T, nodes *sync.Map, storage RecordStore) *Raft {
	return openSnapshotting(t, nodes, storage, 2)
}

func openSnapshotting(t *testing.T, nodes *sync.Map, storage RecordStore, every uint64) *Raft {
	listener := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	r := must(Open(Config{
		NodeID:        listener.Addr().String(),
		Dir:           t.TempDir(),
		Catalog:       must(LoadCatalog(storage)),
		Network:       testNetwork{listener, nodes},
		Logger:        slog.New(slog.DiscardHandler),
		SnapshotEvery: every,
	}))
	nodes.Store(r.NodeID, r)
	t.Cleanup(func() { check(r.Close()) })
	return r
}

// startSite makes a node the leader of a new site of one.
func startSite(t *testing.T, r *Raft) *Raft {
	check(r.Bootstrap([]string{r.NodeID}))
	check(r.InitSite(t.Context()))
	return r
}

func create(name string) Command {
	spec := Spec{Name: name, P: 14, Levels: 32, Seeds: 1, Rule: tokens.Text}
	return Command{CreateSets: &CreateSets{Sets: []Spec{spec}}}
}

func byKey(records []Record) map[string]string {
	all := make(map[string]string)
	for _, r := range records {
		all[r.Key] = string(r.Value)
	}
	return all
}

func TestALateNodeCatchesUpFromASnapshot(t *testing.T) {
	ctx := t.Context()
	nodes := new(sync.Map)
	storage := new(testStorage)
	late := open(t, nodes, storage)
	first := startSite(t, open(t, nodes, new(testStorage)))
	for i := range 20 {
		check(first.Propose(ctx, create(fmt.Sprint("set", i))))
	}
	check(first.Propose(ctx, Command{Drop: &Drop{Name: "set3"}}))
	check(first.raft.Snapshot().Error())
	if must(first.log.FirstIndex()) < 10 {
		t.Fatal("the log still has its start")
	}

	server := serverOf(late.NodeID)
	check(first.raft.AddNonvoter(server.ID, server.Address, 0, 0).Error())
	check(late.Catalog.Await(ctx, first.Catalog.Version().Index))

	refusal, _ := errors.AsType[*Refusal](late.Propose(ctx, create("set4")))
	if refusal == nil || refusal.Reason != Exists {
		t.Errorf("through the late node, a set that exists is made with %v", refusal)
	}
	check(late.Propose(ctx, create("set3")))

	want := byKey(first.Catalog.Records())
	if late.Catalog.SetCount() != 20 || !maps.Equal(byKey(late.Catalog.Records()), want) {
		t.Error("the late node has another catalog")
	}
	if !maps.Equal(byKey(must(LoadCatalog(storage)).Records()), want) {
		t.Error("the late node's disk has another catalog")
	}
}

type fullLog struct{ raft.LogStore }

var errFull = errors.New("the disk is full")

func (fullLog) StoreLogs([]*raft.Log) error { return errFull }

func TestOnlyAFailureAfterACutStopsTheNode(t *testing.T) {
	catalog := must(LoadCatalog(new(testStorage)))
	log := &watchedLog{LogStore: fullLog{raft.NewInmemStore()}, catalog: catalog}

	err := log.StoreLogs(nil)
	if !errors.Is(err, errFull) || catalog.Await(t.Context(), 0) != nil {
		t.Fatalf("a plain failure gives %v, and leaves the catalog at %v", err, catalog.Await(t.Context(), 0))
	}

	check(log.DeleteRange(1, 1))
	err = log.StoreLogs(nil)
	if err == nil || !errors.Is(catalog.Await(t.Context(), 0), errFull) {
		t.Errorf("a failure after a cut gives %v, and the node goes on", err)
	}
}
