package node

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
)

func (n testNode) countHit(t *testing.T) {
	n.add(t, "hits", []string{"x"}, api.Shape{CountMinWidth: 100, CountMinDepth: 3})
}

// awaitTables waits until a node has just its site's archive and the tables of some writers, and then checks the count.
func (n testNode) awaitTables(t *testing.T, hits uint64, writers ...string) {
	t.Helper()
	catalog := n.node.replication.catalog
	set, _ := catalog.Set("hits")
	want := slices.Sorted(slices.Values(append(writers, catalog.Site().ID)))
	eventually(t, func() error {
		stored := must(n.node.replication.replica.Get(sketches.CompanionKey(set, 0, gossip.Ledger, 0)))
		if got := stored.(*countmin.Ledger).Nodes(); !slices.Equal(got, want) {
			return fmt.Errorf("the tables are those of %v, want %v", got, want)
		}
		return nil
	})

	request := api.FrequencyRequest{TokensRequest: api.TokensRequest{Set: "hits", Tokens: []string{"x"}}}
	wantEqual(t, "the count", must(n.Frequency(t.Context(), request)).Results[0].Value, hits)
}

func TestTablesAreFoldedAfterARemovalAndAfterARestore(t *testing.T) {
	t.Parallel()
	nodes := startSite(t, 3)
	eventually(t, func() error { return checkFormed(nodes[0].node.replication.catalog, 3) })
	for _, n := range nodes {
		n.countHit(t)
	}

	check(nodes[0].RemoveNode(t.Context(), nodes[2].id()))
	nodes[0].countHit(t)
	for _, n := range nodes[:2] {
		n.awaitTables(t, 4, nodes[0].id(), nodes[1].id())
	}

	var backup bytes.Buffer
	check(nodes[1].Backup(t.Context(), &backup))
	dir := t.TempDir()
	check(Restore(&backup, dir))
	restored := start(t, Config{Dir: dir})
	awaitReady(t, restored)
	restored.countHit(t)
	restored.awaitTables(t, 5, restored.id())
}
