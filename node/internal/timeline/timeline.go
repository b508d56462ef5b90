// Package timeline has what happens to sets over time: their expiry, the epochs of windows,
// steering, and snapshots.
package timeline

import (
	"context"
	"iter"
	"log/slog"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
)

// Replica stores the fingerprints of snapshots. It is a [*gossip.Replica].
type Replica interface {
	WriteQuorum(ctx context.Context, entries []gossip.Entry) error
}

// A Timeline expires sets, moves windows on, and takes snapshots. It is safe for concurrent use.
type Timeline struct {
	catalog *catalog.Catalog
	loader  *sketches.Loader
	replica Replica
}

// New returns the timeline of a site.
func New(catalog *catalog.Catalog, loader *sketches.Loader, replica Replica) *Timeline {
	return &Timeline{catalog: catalog, loader: loader, replica: replica}
}

const (
	// tickInterval is how often the leader looks whether anything is due by its own clock.
	tickInterval = 50 * time.Millisecond
	// askInterval is how often it asks the voters for the time even so, since its own clock may be behind.
	askInterval = 5 * time.Second
	// failurePause is how long it waits after it has failed to do what was due.
	failurePause = 10 * tickInterval
)

// Run does the leader's duties for as long as ctx lasts: it ends epochs, drops expired sets, and frees old stages.
func (t *Timeline) Run(ctx context.Context, isLeader func() bool, logger *slog.Logger) {
	var lastAsked time.Time
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		<-ticker.C
		if !isLeader() {
			continue
		}
		if err := t.catalog.FreeOldStages(ctx); err != nil {
			logger.Debug("an abandoned stage stays for now", "error", err)
		}

		due := t.catalog.NextDue()
		isEarly := time.Now().Before(due) && time.Since(lastAsked) < askInterval
		if due.IsZero() || isEarly {
			continue
		}
		lastAsked = time.Now()
		if err := t.advance(ctx, t.catalog.DueSets); err != nil && ctx.Err() == nil {
			logger.Warn("windows and times to live are late", "error", err)
			time.Sleep(failurePause)
		}
	}
}

// advance drops the sets that have expired, and moves windows on to their present epochs.
// DueBy gives the sets that it is to deal with, once the voters have told the time.
func (t *Timeline) advance(ctx context.Context, dueBy func(now time.Time) iter.Seq[consensus.Set]) error {
	const setsPerCommand = 10_000
	now, err := t.catalog.Now(ctx)
	if err != nil {
		return err
	}

	var sets []consensus.Set
	propose := func() error { return t.catalog.Propose(ctx, consensus.Command{Advance: t.planAdvance(ctx, sets, now)}) }
	for set := range dueBy(now) {
		sets = append(sets, set)
		if len(sets) < setsPerCommand {
			continue
		}
		if err := propose(); err != nil {
			return err
		}
		sets = sets[:0]
	}
	if len(sets) == 0 {
		return nil
	}
	return propose()
}

func (t *Timeline) planAdvance(ctx context.Context, due []consensus.Set, now time.Time) *consensus.Advance {
	command := &consensus.Advance{Now: now}
	for _, set := range due {
		if catalog.HasPassed(set.Expires, now) {
			command.Expire = append(command.Expire, set.Name)
			continue
		}
		move, err := t.planEpoch(ctx, set, bundle.EpochAt(set.Window.Length, now))
		if err != nil {
			continue // The window stays due, and must not hold up the other sets.
		}
		command.Windows = append(command.Windows, move)
	}
	return command
}
