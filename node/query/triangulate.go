package query

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
)

// maxWitnesses is the most sets of peers in one triangulation.
const maxWitnesses = 32

// ReadInput passes the tokens of one input to a sink.
func ReadInput(r io.Reader, in api.Input, sink tokens.Sink) (tokens.Summary, error) {
	return tokens.Read(r, in.Filename, tokens.Options{Set: in.Set, Column: in.Column, By: in.By}, sink)
}

// Triangulate finds which of the candidates a set holds.
func (e *Engine) Triangulate(ctx context.Context, r api.TriangulateRequest, candidates io.Reader) (*api.Triangulation, error) {
	with, err := e.witnesses(r)
	if err != nil {
		return nil, err
	}
	var locals []triangulate.Local
	err = e.read(ctx, r.Read, func(src Source) (err error) {
		if !src.Has(r.Set) {
			return unknownSet(src, r.Set)
		}
		locals, err = src.Contexts(ctx, r.Set)
		return err
	})
	if err != nil {
		return nil, err
	}
	sieve, err := triangulate.NewSieve(locals)
	if err != nil {
		return nil, err
	}
	options := tokens.Options{Set: "candidates", Column: r.Candidates.Column, OneColumn: true}
	_, err = tokens.Read(candidates, r.Candidates.Filename, options, func(_ string, batch [][]byte) error { return cmp.Or(ctx.Err(), sieve.Add(batch)) })
	if err != nil {
		return nil, fmt.Errorf("the candidates: %w", err)
	}
	failed := e.hear(ctx, sieve, with)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return &api.Triangulation{Result: *sieve.Result(r.Complete), Partial: len(failed) > 0, Failed: failed}, nil
}

// witnesses returns the sets of peers that a request names.
func (e *Engine) witnesses(r api.TriangulateRequest) ([]expr.Operand, error) {
	if len(r.With) == 0 {
		return nil, nil
	} else if len(r.With) > maxWitnesses {
		return nil, api.Errorf(api.OverLimit, "a triangulation takes at most %d sets of peers", maxWitnesses)
	}
	var with []expr.Operand
	for _, text := range r.With {
		parsed, err := expr.Parse(text)
		if err != nil {
			return nil, err
		}
		o := parsed.Operands()
		if len(o) != 1 || o[0].Peer == "" || o[0].IsPattern || o[0].Tag != "" {
			return nil, api.Errorf(api.Invalid, "%q is not one set of a peer: write PEER!SET", text)
		}
		if !slices.Contains(with, o[0]) { // the same context twice would be counted as more evidence
			with = append(with, o[0])
		}
	}
	if _, err := e.peers(); err != nil {
		return nil, err
	}
	if !r.SendCandidates {
		return nil, api.Errorf(api.Invalid, "the candidates that survive here are very nearly this set, and a peer would read them: allow that with --send-candidates")
	}
	return with, nil
}

// hear asks all peers at once about the survivors, and returns those that failed.
func (e *Engine) hear(ctx context.Context, sieve *triangulate.Sieve, with []expr.Operand) (failed []api.PeerFailure) {
	survivors := sieve.Survivors()
	testimonies, errs := make([]*triangulate.Testimony, len(with)), make([]error, len(with))
	var asking sync.WaitGroup
	for i, o := range with {
		asking.Go(func() { testimonies[i], errs[i] = e.Peers.Testify(ctx, o.Peer, o.Name, survivors) })
	}
	asking.Wait()
	for i, o := range with {
		source := expr.Quote(o.Peer) + "!" + expr.Quote(o.Name)
		if errs[i] == nil {
			errs[i] = sieve.Hear(source, testimonies[i])
		}
		if errs[i] != nil {
			failed = append(failed, api.PeerFailure{With: source, Error: errs[i].Error()})
		}
	}
	return failed
}
