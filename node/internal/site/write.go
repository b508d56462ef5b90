package site

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
)

// A write is sketches on their way into the sets of the same names.
//
// It runs after its request's barrier. Any change of the catalog that it has not seen was
// therefore answered after it began, and the write may count as having come before that change.
// So sketches that have reached a set stay there if the set is renamed meanwhile, go with it if it
// is dropped, and are never sent again to whichever set has the name by then.
type write struct {
	// hash returns the sketches. If isRepeatable, it is called again when their sets have changed.
	hash         func(context.Context) ([]bundle.Set, error)
	isRepeatable bool
	policy       api.Policy
	// shape is that of new sets, if the sketches were made for this site's sets. A
	// misfit then means that a set has changed since, and that hashing again would help.
	shape *api.Shape
	// quiet spares the work of telling what the write did.
	quiet bool
	// pinned has, by name, the ids of the sets that the write is bound to, as by having sent them something.
	pinned map[string]uint64
	// hasChanged says that the write has changed something, so that it can no longer fail as if it had not.
	hasChanged bool

	site     *Site
	sets     []bundle.Set
	isHashed bool
	plan
	created map[string]bool
	// opened has, by their ids, the steps that sets had before this write opened its own.
	opened map[uint64]int
}

// given returns the hash function of a write whose sketches are made already.
func given(sets ...bundle.Set) func(context.Context) ([]bundle.Set, error) {
	return func(context.Context) ([]bundle.Set, error) { return sets, nil }
}

// lookUp returns the set that a name stands for in this write.
func (w *write) lookUp(name string) (consensus.Set, bool) {
	if set, exists := w.site.Catalog.SetByID(w.pinned[name]); exists {
		return set, true
	}
	return w.site.Catalog.Set(name)
}

func (w *write) pin(name string, id uint64) {
	if w.pinned == nil {
		w.pinned = make(map[string]uint64)
	}
	w.pinned[name] = id
}

// A Repeat tells one request from another, so that counts are added once.
type Repeat struct {
	gossip.Request
	// Elsewhere says that another node may have had it.
	Elsewhere bool
}

type repeatKey struct{}

// WithRepeat returns the context of a write that may be a repeat.
func WithRepeat(ctx context.Context, r Repeat) context.Context {
	return context.WithValue(ctx, repeatKey{}, r)
}

// write checks all sets before it changes any. It has the one loop in which a write starts again.
func (s *Site) write(ctx context.Context, w *write) (written *api.Written, err error) {
	w.site, w.created, w.opened = s, make(map[string]bool), make(map[uint64]int)
	if err := w.check(); err != nil {
		return nil, err
	}
	for range maxAttempts {
		written, err = w.attempt(ctx)
		if isStale(err) && w.isRepeatable {
			w.unpinGone()
			w.isHashed = false
			continue
		}
		if !errors.Is(err, errStale) {
			break
		}
	}
	// A client that hashes for itself is told to do that again, and so to finish the write.
	isForClient := codeOf(err) == api.Stale && !w.isRepeatable
	if w.hasChanged && !isForClient {
		err = afterChange(err)
	}
	return written, err
}

// maxPreparations bounds how often one attempt changes the catalog, before it starts again.
const maxPreparations = 8

// attempt fails with errStale where a new plan is needed, and as [api.Stale] where the tokens must be hashed again.
func (w *write) attempt(ctx context.Context) (*api.Written, error) {
	if !w.isHashed {
		if err := w.hashSets(ctx); err != nil {
			return nil, err
		}
	}
	if err := w.replan(); err != nil {
		return nil, err
	}
	for round := 0; len(w.create)+len(w.fold)+len(w.steps) > 0; round++ {
		if round == maxPreparations {
			return nil, errStale
		}
		if err := w.prepare(ctx); err != nil {
			return nil, err
		}
		if err := w.replan(); err != nil {
			return nil, err
		}
	}
	return w.apply(ctx)
}

func (w *write) hashSets(ctx context.Context) error {
	sets, err := w.hash(ctx)
	if err != nil {
		return err
	}
	for i := range sets {
		if err := AccessOf(ctx).Check(sets[i].Name); err != nil {
			return err
		}
	}
	w.sets, w.isHashed = sets, true
	return nil
}

// unpinGone lets the names of dropped sets stand for whichever sets have them now.
func (w *write) unpinGone() {
	maps.DeleteFunc(w.pinned, func(_ string, id uint64) bool {
		_, exists := w.site.Catalog.SetByID(id)
		return !exists
	})
}

func (w *write) check() error {
	s := w.site
	switch {
	case w.policy.CreateOnly && w.policy.UpdateOnly:
		return api.Errorf(api.Invalid, "create-only and update-only together refuse every set: choose one")
	case s.Catalog.Site().ID == "":
		return errNotFounded
	case s.Replica.Memory() >= s.MaxMemory:
		return api.Errorf(api.OverLimit, "the sets take %d MiB of memory, which is this node's limit: drop or fold some, or raise --max-memory", s.Replica.Memory()>>20)
	}
	return nil
}

// prepare changes the catalog as the plan needs. If another writer got there first,
// the next plan shows that.
func (w *write) prepare(ctx context.Context) error {
	// Steps come first, since they are what a user's mistake has refused.
	if len(w.steps) > 0 {
		return w.openSteps(ctx)
	}
	if len(w.create) > 0 {
		command := &consensus.CreateSets{Sets: w.create, Existing: consensus.Keep}
		if w.policy.CreateOnly {
			command.Existing = consensus.Fail
		}
		switch err := w.site.createSets(ctx, command); {
		case refused(err, consensus.Exists):
			return nil
		case err != nil:
			return fmt.Errorf("make set %q: %w", w.create[0].Name, err)
		}
		for _, spec := range w.create {
			w.created[spec.Name] = true
		}
		w.hasChanged = true
	}
	for _, fold := range w.fold {
		if _, err := w.site.propose(ctx, consensus.Command{Fold: &fold}); err != nil && !is[*consensus.Refusal](err) {
			return err
		}
		w.hasChanged = true
	}
	return nil
}

func (w *write) openSteps(ctx context.Context) error {
	_, err := w.site.propose(ctx, consensus.Command{Step: &consensus.Step{Sets: w.steps}})
	if refused(err, consensus.Stale) {
		return nil // Another writer opened a step. The next plan will go on from that.
	}
	if err != nil {
		return err
	}
	w.hasChanged = true
	for _, step := range w.steps {
		w.opened[step.Set.ID] = step.From
	}
	return nil
}
