// Package catalog is how operations use the site's catalog: they look things up in this
// node's copy, bring that copy up to date with a barrier, and change it through Raft.
package catalog

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// Raft applies commands. It is a [*consensus.Raft].
type Raft interface {
	Propose(ctx context.Context, c consensus.Command) error
}

// Replica makes round trips to a majority. It is a [*gossip.Replica].
type Replica interface {
	// Refresh, given no keys, only compares catalogs. Whichever node is behind catches up.
	Refresh(ctx context.Context, keys []gossip.Key) error
	IsAlone() bool
}

// A Catalog is this node's copy, with the means to update and to change it. It is safe for concurrent use.
// Its lookups are those of the embedded copy, as that is now.
type Catalog struct {
	*consensus.Catalog
	raft    Raft
	replica Replica
	clocks  Clocks

	// confirmed is an index of the catalog that a majority is known to have stored.
	confirmed atomic.Uint64
}

// New returns the catalog of a node, given its copy.
func New(local *consensus.Catalog, raft Raft, replica Replica, clocks Clocks) *Catalog {
	return &Catalog{Catalog: local, raft: raft, replica: replica, clocks: clocks}
}

// HasSite reports whether this node has founded or joined a site.
func (c *Catalog) HasSite() bool { return c.Site().ID != "" }

// Index returns the place in Raft's log of the last change which this node has stored.
func (c *Catalog) Index() uint64 {
	_, index := c.Membership()
	return index
}

// Nodes returns the ids of the voters, and then those of the other members.
func (c *Catalog) Nodes() []string {
	m, _ := c.Membership()
	return slices.Concat(m.Voters, m.NonVoters)
}

// Matching returns the sets whose names match a pattern, in the order of their names.
func (c *Catalog) Matching(pattern string) []consensus.Set {
	return slices.Collect(c.SetsMatching(pattern))
}

// CountSets returns the number of sets whose names match a pattern, or of all for the empty pattern.
func (c *Catalog) CountSets(pattern string) int {
	if pattern == "" || pattern == "*" {
		return c.SetCount()
	}
	count := 0
	for range c.SetsMatching(pattern) {
		count++
	}
	return count
}

// Propose applies a command, and returns once this node and a majority have stored the change.
func (c *Catalog) Propose(ctx context.Context, command consensus.Command) error {
	if !c.HasSite() {
		return failure.ErrNoSite
	}
	return failure.BlameNode(c.raft.Propose(ctx, command))
}

// maxSetsAtOnce is the most sets that one command makes.
const maxSetsAtOnce = 200_000

// CreateSets makes empty sets, all or none.
func (c *Catalog) CreateSets(ctx context.Context, specs []consensus.Spec, existing consensus.Existing) error {
	if len(specs) > maxSetsAtOnce {
		return api.Errorf(api.OverLimit, "one request makes at most %d sets, not %d: split it", maxSetsAtOnce, len(specs))
	}
	command := consensus.Command{CreateSets: &consensus.CreateSets{Sets: specs, Existing: existing}}

	// A window's first epoch, and the end of a time to live, follow from the command's time.
	if slices.ContainsFunc(specs, func(spec consensus.Spec) bool { return spec.Length > 0 || spec.TTL > 0 }) {
		now, err := c.Now(ctx)
		if err != nil {
			return err
		}
		command.Time = now
	}
	return c.Propose(ctx, command)
}
