package site

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/countmin"
	"github.com/hllmesh/hllmesh/hllset/minhash"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// A write is sketches on their way into the sets of the same names.
type write struct {
	sets   []bundle.Set
	policy api.Policy
	// shape is that of new sets, if the sketches were made for this site's sets. A
	// misfit then means that a set has changed since, and that hashing again would help.
	shape *api.Shape
	// quiet spares the work of telling what the write did.
	quiet bool

	site *Site
	plan
	created map[string]bool
	// opened has, by their ids, the steps that sets had before this write opened its own.
	opened map[uint64]int
}

// A Repeat tells one request from another, so that counts are added once.
type Repeat struct {
	// Request is not 0 if the client may send it again. Elsewhere says that another node may have had it.
	Request   uint64
	Elsewhere bool
}

type repeatKey struct{}

// WithRepeat returns the context of a write that may be a repeat.
func WithRepeat(ctx context.Context, r Repeat) context.Context {
	return context.WithValue(ctx, repeatKey{}, r)
}

// write checks all sets before it changes any.
func (s *Site) write(ctx context.Context, w *write) (*api.Written, error) {
	w.site, w.created, w.opened = s, make(map[string]bool), make(map[uint64]int)
	if err := w.check(ctx); err != nil {
		return nil, err
	}
	current := w.policy.Ack == api.Local
	for range 2 * maxAttempts {
		switch err := w.replan(); {
		case !current && (err != nil || len(w.skipped) > 0 || w.timely):
			// This node's catalog may be behind, and nothing is refused on its word alone.
			if current, err = true, s.barrier(ctx); err != nil {
				return nil, notBegun(err)
			}
		case err != nil:
			return nil, err
		case len(w.create)+len(w.fold)+len(w.steps) > 0:
			if err := w.prepare(ctx); err != nil {
				return nil, err
			}
		default:
			if written, err := w.apply(ctx); !errors.Is(err, gossip.ErrStale) {
				return written, err
			}
		}
	}
	return nil, api.Errorf(api.OutcomeUnknown, "the sets kept changing during the write, so its outcome is unknown; repeating it is safe")
}

// notBegun returns the error for a write that failed before it could change anything.
func notBegun(err error) error {
	return fmt.Errorf("nothing was written, and repeating the write is safe: %w", err)
}

func (w *write) check(ctx context.Context) error {
	s, access := w.site, AccessOf(ctx)
	switch {
	case w.policy.CreateOnly && w.policy.UpdateOnly:
		return api.Errorf(api.Invalid, "create-only and update-only together refuse every set: choose one")
	case s.Catalog.Site().ID == "":
		return errNotFounded
	case s.Replica.Memory() >= s.MaxMemory:
		return api.Errorf(api.OverLimit, "the sets take %d MiB of memory, which is this node's limit: drop or fold some, or raise --max-memory", s.Replica.Memory()>>20)
	}
	for i := range w.sets {
		if err := access.check(w.sets[i].Name); err != nil {
			return err
		}
	}
	return w.policy.Ack.Validate()
}

// prepare changes the catalog as the plan needs. If another writer got there first,
// the next plan shows that.
func (w *write) prepare(ctx context.Context) error {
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
	}
	for _, fold := range w.fold {
		if _, err := w.site.propose(ctx, consensus.Command{Fold: &fold}); err != nil && !is[*consensus.Refusal](err) {
			return err
		}
	}
	if len(w.steps) == 0 {
		return nil
	} else if _, err := w.site.propose(ctx, consensus.Command{Step: &consensus.Step{Sets: w.steps}}); refused(err, consensus.Stale) {
		return nil
	} else if err != nil {
		return err
	}
	for _, step := range w.steps {
		w.opened[step.Set.ID] = step.From
	}
	return nil
}

// A load is what a write puts into the replica. Counts go last, since they must go once.
type load struct {
	entries []gossip.Entry
	counts  map[gossip.Key]*countmin.Sketch
}

func (w *write) apply(ctx context.Context) (written *api.Written, err error) {
	if err := w.growFilters(ctx); err != nil {
		return nil, err
	} else if err := w.admit(ctx); err != nil {
		return nil, err
	}
	written = &api.Written{Sets: []api.WrittenSet{}, Skipped: w.skipped}
	l := load{entries: make([]gossip.Entry, 0, len(w.targets))}
	for _, t := range w.targets {
		first, segments, late := w.segmentsFor(t)
		for i := 0; i < len(segments) && err == nil; i++ {
			err = l.add(t.entry, first+int64(i), segments[i])
		}
		if err == nil && !w.quiet {
			written.Sets = append(written.Sets, api.WrittenSet{Size: api.Size{Name: t.entry.Name}, Created: w.created[t.entry.Name], Late: late})
			err = w.measureChange(t, segments, &written.Sets[len(written.Sets)-1])
		}
		if err != nil {
			return nil, err
		}
	}
	repeat, _ := ctx.Value(repeatKey{}).(Repeat)
	if l.counts != nil && repeat.Elsewhere {
		return nil, api.Errorf(api.OutcomeUnknown, "another node may have counted these tokens already, so the outcome is unknown; a repeat could count them twice")
	} else if err := w.send(ctx, l.entries, "repeating it is safe"); err != nil {
		return nil, err
	} else if w.policy.Ack != api.Local && slices.ContainsFunc(w.targets, w.isOutrun) {
		return nil, gossip.ErrStale
	}
	if l.counts != nil {
		entries, err := w.site.Replica.Count(repeat.Request, l.counts)
		if err == nil {
			err = w.send(ctx, entries, "a repeat could count its tokens twice")
		}
		if err != nil && !errors.Is(err, gossip.ErrStale) {
			return nil, err
		}
	}
	w.measureSizes(written)
	return written, nil
}

// isOutrun reports whether a write has turned out to lack a seed, or to have added to a segment that was closed.
func (w *write) isOutrun(t target) bool {
	now, _ := w.site.Catalog.SetByID(t.entry.ID)
	return now.Steps != t.entry.Steps && t.incoming.Steps == nil || slices.ContainsFunc(now.Lanes, func(l consensus.Lane) bool {
		_, had := t.entry.Lane(l.Seed, l.Part)
		return !had
	})
}

func (w *write) send(ctx context.Context, entries []gossip.Entry, advice string) error {
	if w.policy.Ack == api.Local {
		return w.site.Replica.WriteLocal(entries)
	}
	err := w.site.Replica.WriteQuorum(ctx, entries)
	if is[*gossip.QuorumError](err) || err != nil && ctx.Err() != nil {
		return api.Errorf(api.OutcomeUnknown, "%v. The write's outcome is unknown; %s", err, advice)
	}
	return err
}

// add takes one segment of a set, which it is known to fit.
func (l *load) add(set consensus.Set, number int64, s bundle.Segment) error {
	for _, lane := range set.Lanes {
		params := hllset.Params{P: lane.P, Levels: set.Levels}
		if f := s.Under(lane.Seed); f != nil && f.Params().P >= lane.P {
			folded, err := f.Fold(params)
			if err != nil {
				return err
			}
			l.entries = append(l.entries, gossip.Entry{Key: laneKey(set, number, lane), Sketch: folded})
		}
	}
	if set.Companions == nil {
		return nil
	}
	sizes := set.Companions.Sizes
	if sizes.Bloom != (bloom.Spec{}) {
		for page, filter := range s.Bloom.Split() {
			l.entries = append(l.entries, gossip.Entry{Key: companionKey(set, number, gossip.BloomPage, page), Sketch: filter})
		}
	}
	if sizes.CountMin != (countmin.Spec{}) && s.CountMin.Total() > 0 {
		if l.counts == nil {
			l.counts = make(map[gossip.Key]*countmin.Sketch)
		}
		l.counts[companionKey(set, number, gossip.Ledger, 0)] = s.CountMin
	}
	if sizes.MinHash == 0 {
		return nil
	}
	empty, _ := minhash.Empty(set.Companions.Seed, sizes.MinHash) // which the catalog has checked
	trimmed, err := minhash.Union(empty, s.MinHash)
	l.entries = append(l.entries, gossip.Entry{Key: companionKey(set, number, gossip.MinHash, 0), Sketch: trimmed})
	return err
}

// measureChange estimates how many tokens are new to a set, and how many go.
func (w *write) measureChange(t target, segments []bundle.Segment, into *api.WrittenSet) error {
	seed := t.entry.Lanes[0].Seed
	held, err := w.site.held(t.entry, 0)
	if err != nil || len(segments) == 0 {
		return err
	}
	before, err := held.At(seed)
	if err != nil {
		return err
	}
	if t.incoming.Steps == nil {
		added, err := bundle.Union(segments...)
		if into.Added = added.Under(seed).Count(); err == nil && before.Count().High > 0 {
			into.Added, err = hllset.CountWhere([]hllset.Set{added.Under(seed), before}, func(m uint64) bool { return m == 1 })
		}
		return err
	} else if len(segments) != 3 || w.shape == nil {
		into.Added, err = t.incoming.Count()
		return err
	}
	venn, err := hllset.Fit[hllset.Set](before, segments[1].Under(seed), segments[2].Under(seed))
	if err == nil {
		into.Added, into.Removed = venn.Count(func(m uint64) bool { return m&5 == 4 }), new(venn.Count(func(m uint64) bool { return m == 3 }))
	}
	return err
}

// measureSizes fills in what the sets hold now. One that has gone since stays at 0.
func (w *write) measureSizes(written *api.Written) {
	var warned bool
	for i := range written.Sets {
		entry, parts := w.targets[i].entry, query.Parts(0)
		if w.shape != nil && !warned {
			warnings := unheeded(*w.shape, entry)
			written.Warnings, warned = append(written.Warnings, warnings...), warnings != nil
		}
		if entry.Companions != nil && entry.Companions.Sizes.Bloom != (bloom.Spec{}) {
			parts = query.Companions
		}
		if set, err := w.site.held(entry, parts); err == nil {
			if written.Sets[i].Estimate, _ = set.Count(); set.Bloom != nil {
				written.Warnings = append(written.Warnings, query.BloomWarning(set.Name, set.Bloom.Spec(), set.Bloom.Load())...)
			}
			if written.Sets[i].Created && set.MinHash != nil { // which is the sharper
				written.Sets[i].Added = written.Sets[i].Estimate
			}
		}
	}
}
