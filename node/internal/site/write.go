package site

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
)

// A write is fingerprints on their way into the sets of the same names.
type write struct {
	site   *Site
	sets   []bundle.Set
	policy api.Policy
	// hashed says that the fingerprints were made for this site's sets, so that a
	// misfit means that a set has changed since, and hashing again would help.
	hashed  bool
	created map[string]bool
}

// A plan is what a write takes, as of one state of the catalog.
type plan struct {
	create  []consensus.Spec
	fold    []consensus.Fold
	targets []target
	skipped []api.Skipped
}

type target struct {
	entry    consensus.Set
	incoming bundle.Set
}

// write checks all sets before it changes any.
func (s *Site) write(ctx context.Context, sets []bundle.Set, policy api.Policy, hashed bool) (*api.Written, error) {
	w := &write{site: s, sets: sets, policy: policy, hashed: hashed, created: make(map[string]bool)}
	if err := w.check(ctx); err != nil {
		return nil, err
	}
	current := policy.Ack == api.Local
	for range maxAttempts {
		p, err := w.plan()
		switch {
		case !current && (err != nil || len(p.skipped) > 0):
			// This node's catalog may be behind, and nothing is refused on its word alone.
			if current, err = true, s.barrier(ctx); err != nil {
				return nil, notBegun(err)
			}
		case err != nil:
			return nil, err
		case len(p.create)+len(p.fold) > 0:
			if err := w.prepare(ctx, p); err != nil {
				return nil, err
			}
		default:
			if written, err := w.apply(ctx, p); !errors.Is(err, gossip.ErrStale) {
				return written, err
			}
		}
	}
	return nil, api.Errorf(api.OutcomeUnknown, "the sets kept being dropped or reset during the write, so its outcome is unknown; repeating it is safe")
}

func (w *write) check(ctx context.Context) error {
	s := w.site
	switch {
	case w.policy.CreateOnly && w.policy.UpdateOnly:
		return api.Errorf(api.Invalid, "create-only and update-only together refuse every set: choose one")
	case s.Catalog.Site().ID == "":
		return errNotFounded
	case s.Replica.Memory() >= s.MaxMemory:
		return api.Errorf(api.OverLimit, "the sets take %d MiB of memory, which is this node's limit: drop or fold some, or raise --max-memory", s.Replica.Memory()>>20)
	}
	for _, set := range w.sets {
		if err := AccessOf(ctx).check(set.Name); err != nil {
			return err
		}
	}
	return w.policy.Ack.Validate()
}

func (w *write) plan() (*plan, error) {
	p := new(plan)
	for _, set := range w.sets {
		switch err := w.planSet(p, set); {
		case err == nil:
		case w.policy.NoFail && api.CodeOf(err) != api.Stale:
			p.skipped = append(p.skipped, api.Skipped{Name: set.Name, Reason: err.Error()})
		default:
			return nil, err
		}
	}
	return p, nil
}

func (w *write) planSet(p *plan, set bundle.Set) error {
	entry, exists := w.site.Catalog.Set(set.Name)
	switch {
	case !exists && w.policy.UpdateOnly:
		return api.Errorf(api.NotFound, "there is no set %q, and update-only makes none", set.Name)
	case !exists:
		if _, isView := w.site.Catalog.View(set.Name); isView {
			return api.Errorf(api.Exists, "%q is a view, which holds no tokens of its own", set.Name)
		}
		p.create = append(p.create, specOf(set))
		return nil
	case w.policy.CreateOnly && !w.created[set.Name]:
		return api.Errorf(api.Exists, "set %q exists already, and create-only changes none", set.Name)
	}
	given, err := w.fit(entry, set)
	switch {
	case err != nil:
		return err
	case given.P < entry.P:
		p.fold = append(p.fold, consensus.Fold{Name: set.Name, P: given.P})
	default:
		p.targets = append(p.targets, target{entry, set})
	}
	return nil
}

func specOf(set bundle.Set) consensus.Spec {
	spec := consensus.Spec{Name: set.Name, P: hllset.MaxP, Levels: hllset.DefaultLevels}
	for _, f := range set.Fingerprints {
		spec.P, spec.Levels = min(spec.P, f.Params().P), min(spec.Levels, f.Params().Levels)
		spec.Seeds = append(spec.Seeds, f.Seed())
	}
	return spec
}

// fit returns the size of the fingerprints given for a set, or why they do not fit it.
func (w *write) fit(entry consensus.Set, set bundle.Set) (hllset.Params, error) {
	given := specOf(set)
	lacking := 0
	for _, seed := range entry.Seeds {
		if !slices.Contains(given.Seeds, seed) {
			lacking++
		}
	}
	var err error
	switch {
	case w.hashed && (lacking > 0 || given.P < entry.P || given.Levels < entry.Levels):
		err = api.Errorf(api.Stale, "set %q was made anew while its tokens were being hashed, and nothing was written: repeat the write", set.Name)
	case lacking == len(entry.Seeds):
		err = fmt.Errorf("set %q: %w", set.Name, &hllset.SeedError{A: entry.Seeds[0], B: given.Seeds[0]})
	case lacking > 0:
		err = fmt.Errorf("set %q is kept under %d seeds, and the fingerprints lack %d of them: add the tokens themselves", set.Name, len(entry.Seeds), lacking)
	case given.Levels < entry.Levels:
		err = fmt.Errorf("set %q has %d levels, and the fingerprints only %d: sketch the tokens again", set.Name, entry.Levels, given.Levels)
	case given.P < entry.P && !w.policy.AllowFold:
		err = fmt.Errorf("set %q has p=%d, and the fingerprints only p=%d: --allow-fold lowers the set's p for good", set.Name, entry.P, given.P)
	}
	return given.Params(), err
}

// prepare changes the catalog as a plan needs. If another writer got there first,
// the next plan shows that.
func (w *write) prepare(ctx context.Context, p *plan) error {
	if len(p.create) > 0 {
		command := &consensus.CreateSets{Sets: p.create, Existing: consensus.Keep}
		if w.policy.CreateOnly {
			command.Existing = consensus.Fail
		}
		switch _, err := w.site.createSets(ctx, command); {
		case refused(err, consensus.Exists):
			return nil
		case err != nil:
			return fmt.Errorf("make set %q: %w", p.create[0].Name, err)
		}
		for _, spec := range p.create {
			w.created[spec.Name] = true
		}
	}
	for _, fold := range p.fold {
		if _, err := w.site.propose(ctx, consensus.Command{Fold: &fold}); err != nil && !is[*consensus.Refusal](err) {
			return err
		}
	}
	return nil
}

func (w *write) apply(ctx context.Context, p *plan) (*api.Written, error) {
	replica := w.site.Replica
	written := &api.Written{Sets: make([]api.WrittenSet, len(p.targets)), Skipped: p.skipped}
	var entries []gossip.Entry
	for i, t := range p.targets {
		keys := keysOf(t.entry)
		for _, key := range keys {
			f, err := t.incoming.Under(key.Seed()).Fold(t.entry.Params())
			if err != nil {
				return nil, err
			}
			entries = append(entries, gossip.Entry{Key: key, Fingerprint: f})
		}
		before, err := replica.Get(keys[0])
		if err != nil {
			return nil, err
		}
		written.Sets[i] = api.WrittenSet{Size: api.Size{Name: t.entry.Name}, Created: w.created[t.entry.Name]}
		if written.Sets[i].Estimate, written.Sets[i].Added, err = growth(before, entries[len(entries)-len(keys)].Fingerprint); err != nil {
			return nil, err
		}
	}
	var err error
	if w.policy.Ack == api.Local {
		err = replica.WriteLocal(entries)
	} else if err = replica.WriteQuorum(ctx, entries); is[*gossip.QuorumError](err) || err != nil && ctx.Err() != nil {
		err = api.Errorf(api.OutcomeUnknown, "%v. The outcome of the write is unknown; repeating it is safe", err)
	}
	if err != nil {
		return nil, err
	}
	return written, nil
}

// growth returns the size of a set once some tokens are added, and how many were new.
func growth(before, incoming *hllset.Fingerprint) (size, added hllset.Estimate, err error) {
	if before.IsEmpty() {
		return incoming.Count(), incoming.Count(), nil
	}
	c, err := hllset.Compare(incoming, before)
	if err != nil {
		return size, added, err
	}
	after, err := hllset.Union(before, incoming)
	if err != nil {
		return size, added, err
	}
	return after.Count(), c.OnlyA, nil
}

// notBegun returns the error for a write that failed before it could change anything.
func notBegun(err error) error {
	return fmt.Errorf("nothing was written, and repeating the write is safe: %w", err)
}
