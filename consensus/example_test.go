package consensus_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log"
	"log/slog"
	"net"
	"os"
	"time"

	"github.com/hashicorp/raft"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// noStorage keeps nothing. A real RecordStore must sync what it saves before it returns.
type noStorage struct{}

func (noStorage) VisitCatalog(func(consensus.Record) error) (uint64, error)       { return 0, nil }
func (noStorage) SaveChanges(uint64, []consensus.Record) error                    { return nil }
func (noStorage) ReplaceCatalog(uint64, iter.Seq2[consensus.Record, error]) error { return nil }

// noPeers is the network of a site of one, which listens but has no node to call.
type noPeers struct{ net.Listener }

var errNoPeers = errors.New("there is no other node")

func (noPeers) Dial(raft.ServerAddress, time.Duration) (net.Conn, error) { return nil, errNoPeers }
func (noPeers) Await(context.Context, string, uint64) error              { return errNoPeers }

func (noPeers) Forward(context.Context, string, *consensus.Command) (*consensus.Outcome, error) {
	return nil, consensus.ErrNotSent
}

func panicOn(err error) {
	if err != nil {
		log.Panic(err)
	}
}

// This starts a site of one node, makes a set, and has the same command refused.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "raft")
	panicOn(err)
	defer func() { panicOn(os.RemoveAll(dir)) }()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	panicOn(err)

	catalog, err := consensus.LoadCatalog(noStorage{})
	panicOn(err)
	node, err := consensus.Open(consensus.Config{
		NodeID:  "n1",
		Dir:     dir,
		Catalog: catalog,
		Network: noPeers{listener},
		Logger:  slog.Default(),
	})
	panicOn(err)
	defer func() { panicOn(node.Close()) }()
	panicOn(node.Bootstrap([]string{"n1"}))
	panicOn(node.InitSite(ctx))

	spec := consensus.Spec{Name: "visitors", P: 14, Levels: 32, Rule: tokens.Text, Seeds: 1}
	create := consensus.Command{CreateSets: &consensus.CreateSets{Sets: []consensus.Spec{spec}}}
	panicOn(node.Propose(ctx, create))
	set, _ := catalog.Set("visitors")
	fmt.Println(set.Name, "has the id", set.ID)

	if refusal, refused := errors.AsType[*consensus.Refusal](node.Propose(ctx, create)); refused {
		fmt.Printf("%s: %s\n", refusal.Reason, refusal.Message)
	}
	// Output:
	// visitors has the id 1
	// exists: set "visitors" exists already
}
