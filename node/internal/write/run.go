package write

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// A request is what an operation asks of [Writer.run].
type request struct {
	caller access.Caller
	policy api.Policy
	// source returns the sketches, each under the name of its set.
	source func(context.Context, *write) ([]bundle.Set, error)
	// isRepeatable says that source can be called again. That of a stream or a bundle cannot.
	isRepeatable bool
	// shape is not nil if the sketches are made from tokens for this site's sets, and is then that
	// of new sets. Sketches that do not fit then mean that a set has changed since they were made.
	shape *api.Shape
	// skipsEstimates spares the work of estimating what the write did.
	skipsEstimates bool
}

// A write is one request while it runs.
//
// It runs after its request's barrier. Any change of the catalog that it has not seen was
// therefore answered after it began, and the write may count as having come before that change.
// So sketches that have reached a set stay there if the set is renamed meanwhile, go with it if it
// is dropped, and are never sent again to whichever set has the name by then.
type write struct {
	*Writer
	request

	// incoming is what the source returned, if hasIncoming.
	incoming    []bundle.Set
	hasIncoming bool
	// cells is what the source has left to travel as cells, and sourceIndex the catalog's index when it was called.
	cells       cellList
	sourceIndex uint64
	// commit, if the source has set it, makes the stored sketches show.
	commit func(context.Context) error
	// releases undo what the source has taken, such as locks. They run before it is called again, and at the end.
	releases []func()

	// pinned has, by name, the ids of the sets that the write is bound to, as by having sent them something.
	pinned map[string]uint64
	// created has the names of the sets that the write has made.
	created map[string]bool
	// stepsBefore has, by id, the steps of removal that sets had before this write opened its own.
	stepsBefore map[uint64]int
	// hasChanged says that the write has changed something, so that it can no longer fail as if it had not.
	hasChanged bool
}

// A result is what a write did.
type result struct {
	*api.Written
	// targets are the sets that it went into.
	targets []target
}

// errPrepared ends an attempt that has changed the catalog for its sketches. The next attempt keeps those sketches.
// It is a value of its own that is also a [failure.ErrStale].
var errPrepared = fmt.Errorf("%w", failure.ErrStale)

// run carries out a write. It checks all sets before it changes any.
func (w *Writer) run(ctx context.Context, r request) (result, error) {
	if err := w.checkCanWrite(r.policy); err != nil {
		return result{}, err
	}
	running := &write{
		Writer:      w,
		request:     r,
		pinned:      make(map[string]uint64),
		created:     make(map[string]bool),
		stepsBefore: make(map[uint64]int),
	}
	defer running.release()

	var done result
	var err error
	for range failure.MaxAttempts {
		done, err = running.attempt(ctx)
		if !running.startAgain(err) {
			break
		}
	}
	return done, running.explain(err)
}

func (w *Writer) checkCanWrite(policy api.Policy) error {
	switch {
	case policy.CreateOnly && policy.UpdateOnly:
		return api.Errorf(api.Invalid, "create-only and update-only together refuse every set: choose one")
	case !w.catalog.HasSite():
		return failure.ErrNoSite
	}
	if err := w.checkRoom(policy.Ack); err != nil {
		return failure.NotBegun(err)
	}
	return nil
}

// attempt fails with [failure.ErrStale] where a new plan would help, and as [api.Stale] where only new sketches would.
func (w *write) attempt(ctx context.Context) (result, error) {
	if !w.hasIncoming {
		if err := w.callSource(ctx); err != nil {
			return result{}, err
		}
	}
	p, err := w.plan()
	if err != nil {
		return result{}, err
	}
	if p.changesCatalog() {
		if err := w.prepare(ctx, p); err != nil {
			return result{}, err
		}
		return result{}, errPrepared
	}

	written, err := w.store(ctx, p)
	if err != nil {
		return result{}, err
	}
	if w.commit != nil {
		if err := w.commit(ctx); err != nil {
			return result{}, err
		}
	}
	return result{Written: written, targets: p.targets}, nil
}

// startAgain reports whether another attempt could get past an error. If that needs new sketches, it forgets the old.
//
//	the error           a repeatable source      a stream or a bundle
//	errPrepared         plans again              plans again
//	failure.ErrStale    makes sketches again     plans again
//	code api.Stale      makes sketches again     fails
func (w *write) startAgain(err error) bool {
	if errors.Is(err, errPrepared) {
		return true
	}
	if w.isRepeatable && failure.IsStale(err) {
		w.hasIncoming = false
		w.unpinDropped()
		return true
	}
	return errors.Is(err, failure.ErrStale)
}

// explain returns the last attempt's error as the caller must hear it.
func (w *write) explain(err error) error {
	// If only the client can hash the tokens again, the code must stay stale, so that it sends them again.
	isForClient := failure.Code(err) == api.Stale && !w.isRepeatable
	if w.hasChanged && !isForClient {
		return failure.AfterChange(err)
	}
	return err
}

func (w *write) callSource(ctx context.Context) error {
	w.release()
	w.commit = nil
	w.cells = cellList{}
	w.sourceIndex = w.catalog.Index()
	incoming, err := w.source(ctx, w)
	if err != nil {
		return err
	}
	for _, set := range incoming {
		if err := w.caller.CheckSets(set.Name); err != nil {
			return err
		}
	}
	w.incoming = incoming
	w.hasIncoming = true
	return nil
}

// lockSets holds the locks of some sets for as long as the source's sketches are in use.
func (w *write) lockSets(ctx context.Context, ids []uint64) error {
	unlock, err := w.setLocks.lock(ctx, ids)
	if err != nil {
		return err
	}
	w.releases = append(w.releases, unlock)
	return nil
}

func (w *write) release() {
	for _, release := range slices.Backward(w.releases) {
		release()
	}
	w.releases = nil
}

// lookUp returns the set that a name stands for in this write.
func (w *write) lookUp(name string) (consensus.Set, bool) {
	if set, exists := w.catalog.SetByID(w.pinned[name]); exists {
		return set, true
	}
	return w.catalog.Set(name)
}

// unpinDropped lets the names of dropped sets stand for whichever sets have them now.
func (w *write) unpinDropped() {
	maps.DeleteFunc(w.pinned, func(_ string, id uint64) bool {
		_, exists := w.catalog.SetByID(id)
		return !exists
	})
}

// errSetChanged returns the error for sketches that were made for an older state of their set.
func errSetChanged(name string) error {
	return api.Errorf(api.Stale, "set %q was made anew, or given other seeds, while its tokens were being hashed: repeat the write", name)
}
