package query

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/node/api"
)

func sizeOf(set bundle.Set) (size api.Size, err error) {
	size.Name = set.Name
	size.Estimate, err = set.Count()
	return size, err
}

// List returns the sets and the views that match. There may be none.
func (e *Engine) List(ctx context.Context, r api.ListRequest) (*api.List, error) {
	if r.Offset < 0 || r.Limit < 0 {
		return nil, api.Errorf(api.Invalid, "the offset and the limit cannot be negative")
	}
	list := new(api.List)
	var sets []bundle.Set
	err := e.read(ctx, r.Read, func(src Source) error {
		names, err := selected(src, r.Pattern)
		if api.CodeOf(err) == api.OverLimit {
			return err
		}
		list.Total, list.Views, names = len(names), src.Views(matcher(r.Pattern)), names[min(r.Offset, len(names)):]
		sets, err = src.Load(ctx, names[:min(cmp.Or(r.Limit, len(names)), len(names))], 0)
		return err
	})
	list.Sets = make([]api.Size, len(sets))
	for i := 0; i < len(sets) && err == nil; i++ {
		list.Sets[i], err = sizeOf(sets[i])
	}
	if err != nil {
		return nil, err
	}
	return list, nil
}

// Describe tells how the selected sets are kept.
func (e *Engine) Describe(ctx context.Context, s api.Selection) (*api.Descriptions, error) {
	all := new(api.Descriptions)
	err := e.read(ctx, s.Read, func(src Source) error {
		names, err := selected(src, s.Pattern)
		if err != nil {
			return err
		}
		sets, err := src.Load(ctx, names, Companions|Snapshots)
		all.Sets = make([]api.Description, len(sets))
		for i := 0; i < len(sets) && err == nil; i++ {
			all.Sets[i], err = describe(sets[i])
			all.Sets[i].Expires = src.Expires(names[i])
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

func describe(set bundle.Set) (d api.Description, err error) {
	params := set.Fingerprint().Params()
	d = api.Description{P: params.P, Levels: params.Levels, Error: params.RelativeError(), Normalise: ruleOf(set), Steps: len(set.Steps) / 2, Snapshots: len(set.Snapshots)}
	d.Companions, _ = set.Companions()
	if w := set.Window; w != nil {
		d.Window = &api.Window{EpochSeconds: int64(w.Length / time.Second), Keep: w.Keep, First: w.Label(w.First), Current: w.Label(w.Current())}
	}
	for _, f := range set.Segments()[0].Fingerprints {
		data := f.Encode()
		digest := sha256.Sum256(data)
		d.Fingerprints = append(d.Fingerprints, api.Fingerprint{Seed: f.Seed(), LitCells: f.Cells().Len(), Bytes: len(data), Memory: f.MemorySize(), Digest: hex.EncodeToString(digest[:])})
	}
	d.Size, err = sizeOf(set)
	return d, err
}

// Snapshots lists those of the selected sets.
func (e *Engine) Snapshots(ctx context.Context, s api.Selection) (*api.Snapshots, error) {
	sets, err := e.load(ctx, s, Snapshots)
	if err != nil {
		return nil, err
	}
	list := &api.Snapshots{Snapshots: []api.Snapshot{}}
	for _, set := range sets {
		for _, snapshot := range set.Snapshots {
			described, err := DescribeSnapshot(set, snapshot)
			if err != nil {
				return nil, err
			}
			list.Snapshots = append(list.Snapshots, described)
		}
	}
	return list, nil
}

// DescribeSnapshot tells of one snapshot of a set.
func DescribeSnapshot(set bundle.Set, snapshot bundle.Snapshot) (api.Snapshot, error) {
	digest := sha256.New()
	for _, step := range snapshot.Steps {
		digest.Write(step.Fingerprints[0].Encode())
	}
	size, err := snapshot.Of(set).Count()
	return api.Snapshot{Set: set.Name, Tag: snapshot.Tag, Time: snapshot.Time.UTC(), Estimate: size, Digest: hex.EncodeToString(digest.Sum(nil))}, err
}

// Export returns the selected sets, or one union. They are under no pact's seed, which a peer knows.
func (e *Engine) Export(ctx context.Context, r api.ExportRequest) (sets []bundle.Set, err error) {
	switch {
	case r.Expression == "":
		sets, err = e.load(ctx, r.Selection, Companions|Snapshots)
	case r.Pattern != "":
		err = api.Errorf(api.Invalid, "give a pattern or a union, not both")
	default:
		sets = make([]bundle.Set, 1)
		sets[0], err = e.Union(ctx, cmp.Or(r.Name, "union"), api.Expressions{Expressions: []string{r.Expression}, Read: r.Read}, Companions)
	}
	for i := 0; err == nil && r.P != 0 && i < len(sets); i++ {
		sets[i], err = sets[i].Map(func(s bundle.Segment) (_ bundle.Segment, err error) {
			s.Fingerprints = slices.Clone(s.Fingerprints)
			for i := 0; i < len(s.Fingerprints) && err == nil; i++ {
				params := s.Fingerprints[i].Params()
				s.Fingerprints[i], err = s.Fingerprints[i].Fold(hllset.Params{P: min(r.P, params.P), Levels: params.Levels})
			}
			return s, err
		})
	}
	if err != nil {
		return nil, err
	}
	return sets, nil
}

// Union returns the union of some expressions as a set, under each seed that
// they share. Only unions have fingerprints, so each expression must be one.
func (e *Engine) Union(ctx context.Context, name string, r api.Expressions, parts Parts) (set bundle.Set, err error) {
	s, err := e.scope(ctx, r, parts)
	if err = cmp.Or(expr.CheckName(name), err); err != nil {
		return set, err
	} else if len(s.peersOf(s.roots)) > 0 {
		return set, api.Errorf(api.Invalid, "a peer's set can be counted with ours, and not stored")
	}
	b, err := s.bind(ctx, s.roots...)
	if err != nil {
		return set, err
	}
	sets := s.setsOf(s.roots)
	if slices.ContainsFunc(b.terms, func(t *expr.Term) bool { return !t.IsUnion() }) || slices.ContainsFunc(sets, func(s bundle.Set) bool { return s.Steps != nil }) {
		return set, api.Errorf(api.Invalid, "only a union of sets without removals has a fingerprint of its own: keep any other expression as a view")
	} else if s.notes.Warnings != nil {
		return set, api.Errorf(api.Invalid, "%s", s.notes.Warnings[0])
	}
	segments := make([]bundle.Segment, len(sets))
	for i := range sets {
		segments[i] = sets[i].Segment
	}
	set.Name, set.Rule = name, sets[0].Rule
	set.Segment, err = bundle.Union(segments...)
	return set, err
}
