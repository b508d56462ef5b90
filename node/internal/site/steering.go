package site

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// Steer starts, changes or ends the steering of a window.
func (s *Site) Steer(ctx context.Context, r api.SteerRequest) (*api.Steering, error) {
	set, err := s.window(ctx, r.Set)
	if err != nil {
		return nil, err
	}
	c := &consensus.Steer{Set: set.Ref(), DryRun: r.DryRun}
	if !r.Off {
		c.Bounds = &evolve.Steering{Target: r.Target, MinKeep: cmp.Or(r.MinKeep, 1), MaxKeep: set.Window.Keep, MaxNovelty: r.MaxNovelty}
		if old := set.Window.Steering; r.Target == 0 && old != nil {
			c.Bounds.Target = old.Bounds.Target
		} else if r.Target == 0 {
			sets, err := s.quorumSource().Load(ctx, []string{r.Set}, 0)
			if err != nil {
				return nil, err
			}
			c.Bounds.Target = math.Round(fullSize(sets[0]))
		}
	}
	if _, err := s.propose(ctx, consensus.Command{Steer: c}); err != nil {
		return nil, err
	}
	steering, err := s.Steering(ctx, api.Named{Name: r.Set})
	return steering, afterChange(err)
}

// fullSize returns the size that a window will have at the end of its epoch, if that brings as much as the oldest did.
func fullSize(set bundle.Set) float64 {
	size := set.Fingerprint().Count().Value
	if w := set.Window; w != nil && len(w.Epochs) == w.Keep && w.Keep > 1 && w.Epochs[w.Keep-1].Fingerprints[0].IsEmpty() {
		later, _ := bundle.Union(w.Epochs[1:]...) // which are all under the same seeds
		size += size - later.Fingerprints[0].Count().Value
	}
	return size
}

// Steering tells how a window is steered.
func (s *Site) Steering(ctx context.Context, r api.Named) (*api.Steering, error) {
	set, err := s.window(ctx, r.Name)
	if err != nil {
		return nil, err
	}
	result, stored := &api.Steering{Decisions: []api.Decision{}, Refused: []api.RefusedBatch{}}, set.Window.Steering
	if stored == nil {
		return result, nil
	}
	result.On, result.DryRun, result.Steering, result.Now = true, stored.DryRun, stored.Bounds, stored.Controls
	for _, d := range stored.Decisions {
		result.Decisions = append(result.Decisions, api.Decision{Epoch: (&bundle.Window{Length: set.Window.Length}).Label(d.Epoch), Size: d.Size, Controls: d.Controls})
	}
	for _, d := range stored.Declined {
		d.Time = d.Time.UTC()
		result.Refused = append(result.Refused, api.RefusedBatch(d))
	}
	_, result.Next, err = s.decide(ctx, set)
	return result, err
}

// admit takes out of a write the batches that steering refuses. A local write is
// admitted, since a refusal could not be recorded.
func (w *write) admit(ctx context.Context) (err error) {
	w.targets = slices.DeleteFunc(w.targets, func(t target) bool {
		if t.entry.Window == nil || t.entry.Window.Steering == nil || w.policy.Ack == api.Local || err != nil {
			return false
		}
		var reason string
		if reason, err = w.site.declines(ctx, t); reason != "" {
			w.skipped = append(w.skipped, api.Skipped{Name: t.incoming.Name, Reason: reason})
		}
		return reason != ""
	})
	return err
}

func (s *Site) declines(ctx context.Context, t target) (reason string, err error) {
	steering, batch := t.entry.Window.Steering, t.incoming.Under(t.entry.Lanes[0].Seed)
	if steering.Controls.Novelty == 0 || batch.IsEmpty() {
		return "", nil
	}
	sets, err := s.loadSets(ctx, []consensus.Set{t.entry}, 0, api.Quorum)
	if err != nil {
		return "", err
	}
	c, err := hllset.Compare(batch, sets[0].Fingerprint())
	declined := consensus.Declined{Tokens: c.A.Value, Novelty: 1 - c.BToA.Tau.Value, Threshold: steering.Controls.Novelty}
	if err != nil || declined.Novelty >= declined.Threshold {
		return "", err
	} else if _, err := s.propose(ctx, consensus.Command{Decline: &consensus.Decline{Set: t.entry.Ref(), Batch: declined}}); err != nil || steering.DryRun {
		return "", err
	}
	return fmt.Sprintf("steering refused the batch for set %q: %.0f%% of its tokens are new, and the threshold is %.0f%%", t.entry.Name, 100*declined.Novelty, 100*declined.Threshold), nil
}

// Trends returns the names of the windows and of the sets with removals, by their
// trends. It goes by what this node holds. Once its time is up, it takes the last
// verdict on each set, and leaves out those that have none yet.
func (s *Site) Trends(ctx context.Context) map[evolve.Trend][]string {
	judging, cancel := context.WithTimeout(ctx, 300*time.Millisecond)
	defer cancel()
	trends := make(map[evolve.Trend][]string)
	for _, entry := range s.Catalog.Evolving() { // in another order each time
		trend, known := s.trends.last(entry.ID, struct{}{})
		if judging.Err() == nil {
			if now, err := s.trends.get(s.Replica, entry, struct{}{}, func() (evolve.Trend, error) { return s.judge(ctx, entry) }); err == nil {
				trend, known = now, true
			}
		}
		if known && AccessOf(ctx).covers(entry.Name) {
			trends[trend] = append(trends[trend], entry.Name)
		}
	}
	return trends
}

func (s *Site) judge(ctx context.Context, entry consensus.Set) (evolve.Trend, error) {
	set, err := s.assemble(entry, 0)
	if err != nil {
		return "", err
	}
	history, err := query.HistoryOf(ctx, set, "", 1)
	if err != nil {
		return "", err
	}
	return history.Trend, nil
}
