package gossip_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"

	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// oneNode is the catalog of a site whose only voter is n1, and in which every key exists.
type oneNode struct{}

func (oneNode) View() gossip.View                   { return gossip.View{Voters: []string{"n1"}} }
func (oneNode) Await(context.Context, uint64) error { return nil }

func (oneNode) Params(gossip.Key) (hllset.Params, bool) {
	return hllset.Params{P: 14, Levels: 32}, true
}

// noStorage keeps nothing, which will do while all fits in the cache. A real one must sync before Log returns.
type noStorage struct{}

func (noStorage) Replay(func(gossip.Record) error) error                   { return nil }
func (noStorage) Log([]gossip.Record) error                                { return nil }
func (noStorage) Rotate() func() error                                     { return func() error { return nil } }
func (noStorage) Save([]gossip.SavedRecord) error                          { return nil }
func (noStorage) Load(gossip.Key) (gossip.SavedRecord, error)              { return gossip.SavedRecord{}, nil }
func (noStorage) LoadDigest(gossip.Key) (gossip.Digest, error)             { return gossip.Digest{}, nil }
func (noStorage) Versions(_, _ uint32, _ func(gossip.Version) error) error { return nil }
func (noStorage) Snapshot() (gossip.SavedRecords, error)                   { return nil, errors.ErrUnsupported }
func (noStorage) Damaged() bool                                            { return false }
func (noStorage) SetRepaired() error                                       { return nil }

// Writes under one key merge. A quorum read is a Refresh, and then a Get.
func Example() {
	ctx := context.Background()
	replica, err := gossip.Open(gossip.Config{
		NodeID:     "n1",
		Catalog:    oneNode{},
		Storage:    noStorage{},
		Logger:     slog.Default(),
		CacheBytes: 64 << 20,
	})
	if err != nil {
		log.Panic(err)
	}
	defer replica.Close()

	seed := seeds.DefaultKey().Seed(0)
	key := gossip.MakeKey(1, 0, seed.ID(), gossip.Fingerprint, 0)
	for _, token := range []string{"ann", "bob", "ann"} {
		builder, err := hllset.NewBuilder(seed, hllset.Params{})
		if err != nil {
			log.Panic(err)
		}
		builder.AddString(token)
		if err := replica.WriteQuorum(ctx, []gossip.Entry{{Key: key, Sketch: builder.Fingerprint()}}); err != nil {
			log.Panic(err)
		}
	}

	if err := replica.Refresh(ctx, []gossip.Key{key}); err != nil {
		log.Panic(err)
	}
	sketch, err := replica.Get(key)
	if err != nil {
		log.Panic(err)
	}
	fmt.Printf("%.0f tokens\n", sketch.(*hllset.Fingerprint).Count().Value)
	// Output: 2 tokens
}
