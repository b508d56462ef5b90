package write

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/hashing"
)

// Add adds tokens to sets, and makes those that are missing. It may first remove some.
func (w *Writer) Add(ctx context.Context, caller access.Caller, r api.AddRequest) (*api.Written, error) {
	var when time.Time
	if r.Time != "" {
		parsed, err := tokens.ParseTime(r.Time, "")
		if err != nil {
			return nil, api.Errorf(api.Invalid, "the time: %v", err)
		}
		when = parsed
	}
	feed := func(remove, add tokens.Sink) error {
		if err := feedTokens(remove, r.Remove, when); err != nil {
			return err
		}
		return feedTokens(add, r.Sets, when)
	}
	return w.writeTokens(ctx, request{caller: caller, policy: r.Policy, shape: &r.Shape, isRepeatable: true}, feed)
}

func feedTokens(sink tokens.Sink, bySet map[string][]string, when time.Time) error {
	for _, name := range slices.Sorted(maps.Keys(bySet)) {
		batch := tokens.Batch{Set: name, Time: when, Values: make([][]byte, len(bySet[name]))}
		for i, value := range bySet[name] {
			batch.Values[i] = []byte(value)
		}
		if err := sink.Add(batch); err != nil {
			return err
		}
	}
	return nil
}

// Stream adds the tokens of a token stream. Nothing is applied until that has ended.
func (w *Writer) Stream(ctx context.Context, caller access.Caller, r api.StreamRequest, stream io.Reader) (*api.Written, error) {
	return w.writeTokens(ctx, request{caller: caller, policy: r.Policy, shape: &r.Shape}, hashing.ReadStream(stream))
}

// Upload adds the tokens of a file, or removes them. Nothing is applied until it has been read.
func (w *Writer) Upload(ctx context.Context, caller access.Caller, r api.UploadRequest, file io.Reader) (*api.Written, error) {
	var summary tokens.Summary
	feed := func(remove, add tokens.Sink) (err error) {
		sink := add
		if r.Remove {
			sink = remove
		}
		summary, err = tokens.Read(file, r.Options, sink)
		return err
	}
	written, err := w.writeTokens(ctx, request{caller: caller, policy: r.Policy, shape: &r.Shape}, feed)
	if errors.Is(err, tokens.ErrUnnamed) {
		return nil, api.Errorf(api.Invalid, "these tokens have no file name to give their set: name it with ?set=NAME")
	}
	if err != nil {
		return nil, err
	}
	written.Read = &summary
	return written, nil
}

// writeTokens runs a request whose source is the tokens of a feed. Unless the request
// is repeatable, a set that changes while they are hashed fails it as [api.Stale].
func (w *Writer) writeTokens(ctx context.Context, r request, feed hashing.Feed) (*api.Written, error) {
	var late map[string]int64
	r.source = func(ctx context.Context, running *write) (sets []bundle.Set, err error) {
		sets, late, err = running.hash(ctx, feed)
		return sets, err
	}
	done, err := w.run(ctx, r)
	if err != nil {
		return nil, err
	}
	for i := range done.Sets {
		done.Sets[i].Late += late[done.Sets[i].Name]
	}
	return done.Written, nil
}

// hash sketches tokens for their sets as this node knows them now. Late counts, by set, those that are too old for its window.
func (w *write) hash(ctx context.Context, feed hashing.Feed) (sets []bundle.Set, late map[string]int64, err error) {
	forNew, err := w.keyring.SketchSpecsForNew(*w.shape)
	if err != nil {
		return nil, nil, err
	}
	specOf := func(name string) (bundle.SketchSpec, error) {
		if err := w.caller.CheckSets(name); err != nil {
			return bundle.SketchSpec{}, err
		}
		if err := ctx.Err(); err != nil {
			return bundle.SketchSpec{}, err
		}
		if set, exists := w.lookUp(name); exists {
			return w.keyring.SketchSpec(set)
		}
		return forNew.ForNew(name), nil
	}
	sets, late, err = hashing.Sketch(specOf, w.maxMemory, feed)
	return sets, late, failure.BlameInput(err)
}

// SketchSpecs tells a client how to hash its tokens itself. It then sends the sketches to [Writer.Import].
func (w *Writer) SketchSpecs(_ context.Context, caller access.Caller, r api.SketchSpecsRequest) (*api.SketchSpecs, error) {
	if !caller.Seeds {
		return nil, api.Errorf(api.Forbidden, "this access token may not read the site's seeds: send the tokens themselves")
	}
	specs, err := w.keyring.SketchSpecsForNew(r.Shape)
	if err != nil {
		return nil, err
	}
	var usual consensus.Set // the latest set that is like a new one
	for set := range w.catalog.SetsMatching(cmp.Or(r.Pattern, "*")) {
		// Millions of sets may share one shape, which then need not be compared again.
		if !caller.Sees(set.Name) || len(specs.Extras) == 0 && hashesAlike(set, usual) {
			continue
		}
		// A set whose seed is unknown here gets a spec without seeds. The client refuses that only if it has tokens for the set.
		spec, _ := w.keyring.SketchSpec(set)
		specs.Note(set.Name, spec)
		if _, differs := specs.Others[set.Name]; !differs {
			usual = set
		}

		// Clients of every release answer this code by sending the tokens.
		if len(specs.Others) > maxOtherSpecs {
			return nil, api.Errorf(api.Forbidden, "more than %d sets differ from a new one, which is too many to tell: "+
				"give a pattern, or send the tokens themselves", maxOtherSpecs)
		}
	}
	return specs.Encode(), nil
}

// maxOtherSpecs is the most sets whose own specs a client is told.
const maxOtherSpecs = 100_000

// hashesAlike may say false of two windows or companions that are equal, and were made apart.
func hashesAlike(a, b consensus.Set) bool {
	sameFingerprints := slices.Equal(a.Lanes, b.Lanes) && a.Levels == b.Levels && a.Rule == b.Rule
	return sameFingerprints && a.Window == b.Window && a.Companions == b.Companions
}
