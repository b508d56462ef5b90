package query

import (
	"cmp"
	"context"
	"fmt"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
)

const defaultStates = 60

// History tells how a set has changed.
func (e *Engine) History(ctx context.Context, r api.HistoryRequest) (*api.History, error) {
	if r.Limit < 0 {
		return nil, api.Errorf(api.Invalid, "the limit cannot be negative")
	}
	var sets []bundle.Set
	err := e.read(ctx, r.Read, func(src Source) (err error) {
		if !src.Has(r.Set) {
			return unknownSet(src, r.Set)
		}
		sets, err = src.Load(ctx, []string{r.Set}, Snapshots)
		return err
	})
	if err != nil {
		return nil, err
	}
	return HistoryOf(ctx, sets[0], r.Of, cmp.Or(r.Limit, defaultStates))
}

// HistoryOf returns the latest states of a set, up to a limit.
func HistoryOf(ctx context.Context, set bundle.Set, of api.Series, limit int) (*api.History, error) {
	of, states, err := statesOf(set, of)
	if err != nil {
		return nil, err
	}
	h := &api.History{Set: set.Name, Of: of}
	var changes []evolve.Delta
	for i := max(len(states)-max(limit, evolve.Judged+1), 0); i < len(states) && err == nil; i++ {
		state := api.State{Label: states[i].Name}
		if state.Size, err = states[i].Count(); i > 0 && err == nil {
			state.Delta, err = change(states[i-1], states[i], of == api.OfSteps)
		}
		if state.Delta != nil {
			if changes = append(changes, *state.Delta); len(changes) > 1 {
				state.Gradient = new(evolve.Gradient(changes[len(changes)-2], *state.Delta))
			}
		}
		h.States, err = append(h.States, state), cmp.Or(err, ctx.Err())
	}
	if err != nil {
		return nil, err
	} else if of == api.OfEpochs && len(changes) > 0 {
		changes = changes[:len(changes)-1]
	}
	h.States, h.Trend = h.States[max(len(h.States)-limit, 0):], evolve.Judge(changes)
	return h, nil
}

// statesOf returns the states of a set as sets, named by their labels.
func statesOf(set bundle.Set, of api.Series) (_ api.Series, states []bundle.Set, err error) {
	switch {
	case set.Window != nil && (of == "" || of == api.OfEpochs):
		for i, epoch := range set.Window.Epochs {
			// The epochs before the first token are from before the set's use.
			if states != nil || !epoch.Fingerprints[0].IsEmpty() || i == len(set.Window.Epochs)-1 {
				states = append(states, bundle.Set{Name: set.Window.Label(set.Window.First + int64(i)), Segment: epoch})
			}
		}
		return api.OfEpochs, states, nil
	case set.Steps != nil && (of == "" && set.Snapshots == nil || of == api.OfSteps):
		for n := 1; n <= len(set.Steps)+1; n += 2 {
			states = append(states, bundle.Set{Name: fmt.Sprint("step ", n/2)}.WithSteps(set.Steps[:min(n, len(set.Steps))]))
		}
		return api.OfSteps, states, nil
	case of == "" || of == api.OfSnapshots:
		for _, snapshot := range set.Snapshots {
			states = append(states, bundle.Set{Name: snapshot.Tag}.WithSteps(snapshot.Steps))
		}
		return api.OfSnapshots, append(states, bundle.Set{Name: "now"}.WithSteps(set.Segments())), nil
	}
	return of, nil, api.Errorf(api.Invalid, "set %q has no %.40s: a history is of epochs, steps or snapshots", set.Name, string(of))
}

// change returns nil for two states that share no seed, as across a rotation. Where
// one is the other and one more step, it takes that step's segments as they are.
func change(old, now bundle.Set, isStep bool) (*evolve.Delta, error) {
	common, unrelated := commonSeeds([]bundle.Set{old, now})
	if unrelated != nil {
		return nil, nil
	}
	sets, inNew := []hllset.Set{nil, nil}, func(m uint64) bool { return m&2 != 0 }
	var errs [2]error
	if sets[0], errs[0] = old.At(common[0]); isStep {
		sets, inNew = sets[:1], func(m uint64) bool { return m&3 == 1 || m&4 != 0 }
		for _, step := range now.Steps[len(old.Segments()):] {
			sets = append(sets, step.Under(common[0]))
		}
	} else {
		sets[1], errs[1] = now.At(common[0])
	}
	if err := cmp.Or(errs[:]...); err != nil {
		return nil, err
	}
	c, err := hllset.CompareWhere(sets, func(m uint64) bool { return m&1 != 0 }, inNew)
	return new(evolve.DeltaOf(c)), err
}
