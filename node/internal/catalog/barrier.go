package catalog

import (
	"context"

	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/monitor"
)

// Barrier makes this node's copy include every change that was answered before the call, at any node.
//
// A change is answered only once a majority has stored it. Any two majorities share a node,
// so one round trip to a majority meets every such change.
func (c *Catalog) Barrier(ctx context.Context) error {
	if !c.HasSite() {
		return failure.ErrNoSite
	}
	if c.replica.IsAlone() {
		// There is no one to ask. To await index 0 fails only if the copy could not be stored.
		return failure.BlameNode(c.Await(ctx, 0))
	}
	return failure.BlameNode(c.roundTrip(ctx))
}

// BriefBarrier is [Catalog.Barrier] for a request that is answered without a majority too, and so gives up soon.
func (c *Catalog) BriefBarrier(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, monitor.Timeout)
	defer cancel()
	return c.Barrier(ctx)
}

// Confirm returns once a majority has every change that this node has applied.
//
// A node may apply a change before a majority has. If it showed that at once, the next request
// could pass its barrier at the others, and find the change undone. So the reader writes back,
// as in Attiya, Bar-Noy and Dolev, "Sharing Memory Robustly in Message-Passing Systems" (1995).
// That costs a round trip only if the catalog has changed since the last one.
func (c *Catalog) Confirm(ctx context.Context) error {
	if c.Index() <= c.confirmed.Load() {
		return nil
	}
	return c.Barrier(ctx)
}

// roundTrip leaves this node with the catalog of a majority, and a majority with the one that this node had.
func (c *Catalog) roundTrip(ctx context.Context) error {
	index := c.Index()
	if err := c.replica.Refresh(ctx, nil); err != nil {
		return err
	}
	// Of two requests the older may store last, which only costs another round trip.
	c.confirmed.Store(index)
	return nil
}
