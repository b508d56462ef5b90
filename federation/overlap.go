package federation

import (
	"cmp"
	"context"
	crypto "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/expr"
	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// Limits on one answer of fingerprints.
const (
	MaxOverlapBytes = 64 << 20
	maxOverlapSets  = 10_000
	maxOverlapHeld  = 512 << 20 // once they are decoded
)

// An OverlapRequest asks for the fingerprints of a set, or of those that match a pattern, under a pact's seed.
type OverlapRequest struct {
	Members   []PublicKey `msgpack:"members"`
	Set       string      `msgpack:"set"`
	IsPattern bool        `msgpack:"is_pattern"`
	// Fresh pays for a new noisy release. CleanOnly wants none at all.
	Fresh     bool `msgpack:"fresh"`
	CleanOnly bool `msgpack:"clean_only"`
}

// An OverlapReply holds either clean sets or one noisy release. No size or digest goes with that.
type OverlapReply struct {
	// Sets has the encoded steps of each set.
	Sets  [][][]byte  `msgpack:"sets"`
	Noisy []byte      `msgpack:"noisy"`
	Rule  tokens.Rule `msgpack:"rule"`
	// Released is when the noise was drawn.
	Released time.Time `msgpack:"released"`
}

// A Release is a noisy fingerprint, as it is kept in order to be given again.
type Release struct {
	Pact, Set string
	Epsilon   float64
	Time      time.Time
	Data      []byte
}

// ErrReleased is for [Site.Record] to return.
var ErrReleased = errors.New("the set is released already")

// Remote is what a peer has sent for one name or pattern.
type Remote struct {
	Sets []hllset.Set
	Rule tokens.Rule
	// Released is zero unless the one set is a [*hllset.Noisy].
	Released time.Time
}

// Overlap fetches sets of one peer, under the seed of the pact with some peers. The
// request's Members are filled in.
func (f *Federation) Overlap(ctx context.Context, name string, pactWith []string, r OverlapRequest) (_ *Remote, err error) {
	peer, err := f.peerNamed(name)
	if err == nil {
		r.Members, _, err = f.membersNamed(pactWith)
	}
	if err != nil {
		return nil, err
	}
	reply, err := f.network.Overlap(ctx, peer, &r)
	if err != nil {
		return nil, &PeerError{name, err}
	}
	remote, err := reply.decode()
	if err != nil {
		return nil, &PeerError{name, err}
	}
	return remote, nil
}

func (r *OverlapReply) decode() (remote *Remote, err error) {
	remote = &Remote{Released: r.Released}
	if remote.Rule, err = r.Rule.Resolve(); err != nil {
		return nil, err
	} else if r.Noisy != nil {
		noisy, err := hllset.DecodeNoisy(r.Noisy)
		remote.Sets = []hllset.Set{noisy}
		return remote, err
	} else if len(r.Sets) == 0 || len(r.Sets) > maxOverlapSets {
		return nil, errors.New("its answer has no sets, or too many")
	}
	held := 0
	for _, encoded := range r.Sets {
		steps := make([]*hllset.Fingerprint, len(encoded))
		for i, data := range encoded {
			if steps[i], err = hllset.Decode(data); err != nil {
				return nil, err
			} else if held += steps[i].MemorySize(); held > maxOverlapHeld || i > 2*bundle.MaxSteps {
				return nil, errors.New("its answer is too large")
			}
		}
		set, err := hllset.Replay(steps...)
		if err != nil {
			return nil, err
		}
		remote.Sets = append(remote.Sets, set)
	}
	return remote, nil
}

// ServeOverlap gives a peer fingerprints under a pact's seed.
func (f *Federation) ServeOverlap(ctx context.Context, peer Peer, r *OverlapRequest) (*OverlapReply, error) {
	m, err := f.checkMembers(peer, r.Members)
	if err != nil || len(r.Set) > expr.MaxName {
		return nil, cmp.Or(err, error(errNoSuchSet))
	}
	shared := slices.DeleteFunc(f.shared(peer, func(g Grant) bool { return g.Overlap }), func(set sharedSet) bool {
		return set.shown != r.Set && (!r.IsPattern || !expr.Match(r.Set, set.shown))
	})
	noisy := slices.ContainsFunc(shared, func(set sharedSet) bool { return set.grant.Epsilon > 0 })
	switch {
	case len(shared) == 0 || noisy && r.CleanOnly:
		return nil, errNoSuchSet
	case noisy && len(shared) > 1:
		return nil, Refusal("it releases those sets with noise, so name them one at a time")
	case len(shared) > maxOverlapSets:
		return nil, Refusal(fmt.Sprintf("the pattern matches more than %d of its sets", maxOverlapSets))
	}
	answer := Answer{Peer: peer.Name, Question: "overlap", Pattern: shared[0].grant.Pattern}
	for _, set := range shared {
		answer.Sets = append(answer.Sets, set.name)
	}
	sets, err := f.site.Pacted(ctx, m.id(), answer.Sets)
	if err != nil {
		return nil, err
	}
	for i, set := range sets {
		if set.Segments()[0].Fingerprints == nil {
			return nil, Refusal(fmt.Sprintf("its set %q is not complete under the pact's seed. Its operator can put that right: with three sites or more, "+
				"run pact for the set; then add its tokens again, and run seeds commit", shared[i].shown))
		}
	}
	if noisy {
		return f.release(ctx, answer, m.id(), sets[0], shared[0].grant.Epsilon, r.Fresh)
	}
	reply, err := cleanReply(sets)
	if err != nil {
		return nil, err
	}
	return reply, f.site.Record(ctx, answer)
}

// cleanReply joins the sets without removals into one, since only their union was asked for.
func cleanReply(sets []bundle.Set) (*OverlapReply, error) {
	reply, size := &OverlapReply{Rule: sets[0].Rule}, 0
	var plain []*hllset.Fingerprint
	for _, set := range sets {
		if set.Steps == nil {
			plain = append(plain, set.Fingerprints[0])
			continue
		}
		var steps [][]byte
		for _, step := range set.Steps {
			steps = append(steps, step.Fingerprints[0].Encode())
			if size += len(steps[len(steps)-1]); size > MaxOverlapBytes {
				return nil, Refusal("those sets are too large for one answer")
			}
		}
		reply.Sets = append(reply.Sets, steps)
	}
	if plain != nil {
		union, err := hllset.Union(plain...)
		if err != nil {
			return nil, err
		}
		reply.Sets = append(reply.Sets, [][]byte{union.Encode()})
	}
	return reply, nil
}

// release returns the set's stored release. Where there is none, or a fresh one is
// paid for, the noise and its charge are committed together before anything is sent.
func (f *Federation) release(ctx context.Context, answer Answer, pact string, set bundle.Set, epsilon float64, fresh bool) (*OverlapReply, error) {
	stored, found := f.site.Released(answer.Peer, pact, set.Name)
	if answer.Epsilon = stored.Epsilon; !found || fresh {
		if set.Steps != nil {
			return nil, Refusal("tokens were removed from that set, and such a set has no noisy release")
		}
		var seed [32]byte
		crypto.Read(seed[:])
		noisy, err := set.Fingerprints[0].Flip(epsilon, rand.NewChaCha8(seed))
		if err != nil {
			return nil, err
		}
		answer.Epsilon, answer.Replace, answer.Release = epsilon, fresh, &Release{Pact: pact, Set: set.Name, Epsilon: epsilon, Data: noisy.Encode()}
	}
	if err := f.site.Record(ctx, answer); errors.Is(err, ErrReleased) {
		answer.Release = nil
		return f.release(ctx, answer, pact, set, epsilon, false)
	} else if err != nil {
		return nil, err
	}
	if stored, found = f.site.Released(answer.Peer, pact, set.Name); !found {
		return nil, errNoSuchSet // any more
	}
	return &OverlapReply{Noisy: stored.Data, Rule: set.Rule, Released: stored.Time}, nil
}
