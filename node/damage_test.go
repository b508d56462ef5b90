package node

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

// spoil flips a bit at the start of each table in one database of a stopped node.
func spoil(t *testing.T, n testNode, database string) {
	t.Helper()
	tables := must(filepath.Glob(filepath.Join(n.node.cfg.Dir, database+"-*", "*.sst")))
	if len(tables) == 0 {
		t.Fatalf("the database of the %s has no table", database)
	}
	for _, path := range tables {
		data := must(os.ReadFile(path))
		data[0] ^= 1
		check(os.WriteFile(path, data, 0o600))
	}
}

func TestARecoveryTellsOfDamage(t *testing.T) {
	t.Parallel()
	n := start(t, Config{})
	n.add(t, "a", numbered("", 0, 1000), api.Shape{})
	check(n.stop())
	spoil(t, n, "sketches")
	if _, damaged, err := Recover(n.node.cfg.Dir); err != nil || !damaged {
		t.Errorf("the recovery fails with %v, or finds no damage: %v", err, !damaged)
	}
}

func TestDamagedRecordsAreFoundAndRepaired(t *testing.T) {
	t.Parallel()
	nodes := startSite(t, 3)
	nodes[2].add(t, "a", numbered("", 0, 1000), api.Shape{})
	check(nodes[2].Define(t.Context(), api.View{Name: "v", Expression: "a | a | a"}))
	want := nodes[2].count(t, "v")
	for _, n := range nodes {
		check(n.stop())
	}

	spoil(t, nodes[2], "sketches")
	spoil(t, nodes[2], "catalog")
	n := nodes[2].restart(t)
	local := func() (*api.Counts, error) {
		return n.Count(t.Context(), api.Expressions{Expressions: []string{"v"}, Read: api.Local})
	}
	_, err := local()
	wantError(t, err, "damage")

	nodes[0].restart(t)
	nodes[1].restart(t)
	eventually(t, func() error {
		got, err := local()
		if err == nil {
			wantEqual(t, "its first answer", got.Results, want)
		}
		return err
	})
}

// alterCatalog changes some text in a stopped node's catalog, and leaves every checksum right.
func alterCatalog(n testNode, text, altered string) {
	disk := must(store.Open(n.node.cfg.Dir, slog.New(slog.DiscardHandler)))
	var records []consensus.Record
	index := must(disk.VisitCatalog(func(r consensus.Record) error {
		records = append(records, consensus.Record{Key: r.Key, Value: bytes.ReplaceAll(r.Value, []byte(text), []byte(altered))})
		return nil
	}))
	check(disk.ReplaceCatalog(index, func(yield func(consensus.Record, error) bool) {
		for _, r := range records {
			if !yield(r, nil) {
				return
			}
		}
	}))
	check(disk.Close())
}

func TestANodeWhoseCatalogDiffersStaysOut(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	nodes := startSite(t, 3)
	nodes[2].add(t, "a", []string{"x"}, api.Shape{})
	check(nodes[2].Define(ctx, api.View{Name: "v", Expression: "a | a | a"}))
	check(nodes[2].stop())
	alterCatalog(nodes[2], "a | a | a", "a - a - a")
	n := nodes[2].restart(t)
	eventually(t, func() error {
		warnings := must(nodes[0].Status(ctx)).Warnings
		isWarned := slices.ContainsFunc(warnings, func(w api.Warning) bool { return w.Code == "catalog_differs" })
		if !isWarned || !n.node.replication.store.IsDiverged() {
			return fmt.Errorf("the warnings are %v", warnings)
		}
		return nil
	})

	// Without the view the catalogs agree again, but the node may have filed sketches under the wrong ids.
	eventually(t, func() error { return nodes[0].Define(ctx, api.View{Name: "v", Expression: "a"}) })
	check(nodes[1].stop())
	for _, asked := range []testNode{n, nodes[0]} {
		_, err := asked.Count(ctx, api.Expressions{Expressions: []string{"a"}})
		wantCode(t, err, api.Unavailable)
	}

	check(n.stop())
	_, err := Start(ctx, n.node.cfg)
	wantError(t, err, store.Remedy)
}
