package admin

import (
	"encoding/hex"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/rpc"
	"github.com/hllmesh/hllmesh/node/internal/sitetest"
	"github.com/hllmesh/hllmesh/node/internal/store"
)

func (n *testNode) status(t *testing.T, caller access.Caller) *api.Status {
	t.Helper()
	status, err := n.cluster.Status(t.Context(), caller, api.Empty{})
	sitetest.Check(t, err)
	return status
}

func (n *testNode) warningCodes(t *testing.T) []string {
	t.Helper()
	return codesOf(n.status(t, access.Node).Warnings)
}

func TestTheStatusOfAHealthySiteDescribesItWithoutWarnings(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.Add(t, "a", api.Shape{}, "x")
	status := n.status(t, access.Node)

	root := n.Replica.Root()
	sitetest.WantEqual(t, "the status", status, &api.Status{
		Node:      n.NodeID,
		Site:      "test",
		Identity:  "identity",
		Leader:    n.NodeID,
		Level:     consensus.HighestLevel(),
		Sets:      1,
		Memory:    n.Loader.Memory(),
		MaxMemory: 1 << 30,
		Disk:      12345,
		Members: []api.Member{{
			ID:           n.NodeID,
			Address:      "192.0.2.1:7400",
			Voter:        true,
			Up:           true,
			Version:      "v1.2.3",
			Level:        consensus.HighestLevel(),
			Digest:       hex.EncodeToString(root[:]),
			ClockSeconds: status.Members[0].ClockSeconds,
		}},
		Warnings: []api.Warning{},
	})
}

func TestTheStatusTellsACallerOnlyWhatItMaySee(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.Add(t, "a", api.Shape{}, "x")
	n.Add(t, "secret", api.Shape{}, "x")
	n.Propose(t, consensus.Command{Rotate: &consensus.Rotate{Pattern: "secret"}})
	sitetest.WantEqual(t, "an admin's warnings", n.warningCodes(t), []string{"rotation"})

	status := n.status(t, access.Caller{AccessToken: api.AccessToken{Role: api.Reader, Pattern: "a*"}})
	sitetest.WantEqual(t, "a reader's sets", status.Sets, 1)
	sitetest.WantEqual(t, "a reader's warnings", codesOf(status.Warnings), nil)
}

func TestANodeThatIsNoMemberIsListedOnlyWhileItAnswers(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.meet("joining").Index += 7
	n.others["replaced"] = nil

	type row struct {
		isVoter bool
		lag     uint64
	}
	rows := make(map[string]row)
	for _, m := range n.status(t, access.Node).Members {
		rows[m.ID] = row{m.Voter, m.Lag}
	}
	sitetest.WantEqual(t, "the members", rows, map[string]row{n.NodeID: {isVoter: true, lag: 7}, "joining": {}})
}

func TestAMemberIsDescribedByItsGreeting(t *testing.T) {
	asked := time.Unix(100, 0)
	greeting := &rpc.Greeting{
		Version:  "v1",
		Level:    2,
		Index:    40,
		Time:     asked.Add(-1503 * time.Millisecond),
		Damaged:  true,
		Failing:  "full",
		Diverged: true,
	}
	sitetest.WantEqual(t, "the member", describeMember(greeting, 42, asked), api.Member{
		Up:           true,
		Version:      "v1",
		Level:        2,
		Lag:          2,
		Digest:       hex.EncodeToString(make([]byte, len(gossip.Digest{}))),
		ClockSeconds: -1.5,
		Damaged:      true,
		Failing:      "full",
		Diverged:     true,
	})
	sitetest.WantEqual(t, "a silent member", describeMember(nil, 42, asked), api.Member{})
}

func TestCatalogsThatDifferGetOneWarningWhichNamesTheNodeIfItIsKnown(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	other := n.meet("other")
	other.Disagrees = true
	sitetest.WantEqual(t, "the warnings", n.status(t, access.Node).Warnings, []api.Warning{undecidedCatalogs})

	other.Diverged = true
	warnings := n.status(t, access.Node).Warnings
	sitetest.WantEqual(t, "the codes", codesOf(warnings), []string{"catalog_differs"})
	if slices.Contains(warnings, undecidedCatalogs) {
		t.Error("the damaged node is known, and yet not named")
	}
}

func TestAFailingDiskShowsInTheGreetingAndTheStatus(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.diskFailure = errors.New("no space left")
	sitetest.WantEqual(t, "the greeting", n.cluster.Greeting(&rpc.Hello{From: "other"}).Failing, "no space left")
	sitetest.WantEqual(t, "the warnings", n.warningCodes(t), []string{"disk"})
}

func TestADiskThatFillsIsWarnedOfBeforeAndWhileItRefusesWrites(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.usage = store.Usage{Free: 3 << 30, IsLow: true}
	sitetest.WantEqual(t, "the first warning", n.warningCodes(t), []string{"disk_low"})
	n.usage = store.Usage{Free: 5 << 20, IsLow: true, IsFull: true}
	sitetest.WantEqual(t, "the second warning", n.warningCodes(t), []string{"disk_full"})
	sitetest.WantEqual(t, "the free bytes", n.status(t, access.Node).Members[0].DiskFree, 5<<20)
	sitetest.WantEqual(t, "the gauges", n.cluster.Gauges(t.Context()).Room, n.usage)
}

func TestTheGaugesCountWhatTheNodeKnowsByItself(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.Add(t, "a", api.Shape{}, "x")
	n.meet("other")
	n.trends = map[evolve.Trend][]string{evolve.Growing: {"a", "b"}}
	want := Gauges{
		Sets:         1,
		Memory:       n.Loader.Memory(),
		MaxMemory:    1 << 30,
		Disk:         12345,
		Evolving:     map[evolve.Trend]int{evolve.Growing: 2},
		HasLeader:    true,
		IsLeader:     true,
		Nodes:        1,
		NodesAlive:   2,
		Level:        consensus.HighestLevel(),
		CatalogIndex: n.Catalog.Index(),
	}
	sitetest.WantEqual(t, "a healthy leader", n.cluster.Gauges(t.Context()), want)

	n.leader = ""
	n.isDiverged = true
	n.diskFailure = errors.New("no space left")
	want.HasLeader = false
	want.IsLeader = false
	want.IsDamaged = true
	want.IsDiskFailing = true
	sitetest.WantEqual(t, "a node in trouble", n.cluster.Gauges(t.Context()), want)
}
