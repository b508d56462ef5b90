package rpc

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/seeds"
)

// A fakeCatalog has applied the entries up to index. It applies later ones when it is awaited.
type fakeCatalog struct {
	level int
	index uint64
	// digests has the digest at each index that the catalog remembers, or will come to.
	digests map[uint64]uint64
}

func catalogAt(index, digest uint64) *fakeCatalog {
	return &fakeCatalog{index: index, digests: map[uint64]uint64{index: digest}}
}

// with gives the catalog a digest at another index, in its past or its future.
func (c *fakeCatalog) with(index, digest uint64) *fakeCatalog {
	c.digests[index] = digest
	return c
}

func (c *fakeCatalog) Level() int { return c.level }

func (c *fakeCatalog) Version() consensus.Version {
	return consensus.Version{Index: c.index, Digest: c.digests[c.index]}
}

func (c *fakeCatalog) Await(ctx context.Context, index uint64) error {
	if index <= c.index {
		return nil
	}
	if _, isComing := c.digests[index]; isComing {
		c.index = index
		return nil
	}
	<-ctx.Done()
	return errors.New("the catalog is behind")
}

func (c *fakeCatalog) Compare(theirs consensus.Version) (differs, known bool) {
	digest, known := c.digests[theirs.Index]
	if !known || theirs.Index > c.index {
		return false, false
	}
	return digest != theirs.Digest, true
}

// inProcess is a transport that hands each request straight to a handler.
type inProcess struct{ handler http.Handler }

func (p inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	p.handler.ServeHTTP(recorder, r)
	return recorder.Result(), nil
}

// callBetween makes one call, and tells whether the callee did its work. A nil catalog stands for an old node, which compares nothing.
func callBetween(ctx context.Context, caller, callee *fakeCatalog) (served bool, err error) {
	mux := http.NewServeMux()
	handle(mux, await, func(context.Context, *awaitRequest) (*nothing, error) {
		served = true
		return &nothing{}, nil
	})
	var handler http.Handler = mux
	if callee != nil {
		handler = (&catalogChecker{catalog: callee}).guard(mux)
	}
	var transport http.RoundTripper = inProcess{handler}
	if caller != nil {
		transport = &catalogChecker{catalog: caller, transport: transport}
	}

	_, err = await.call(ctx, transport, "b", &awaitRequest{})
	return served, err
}

func TestACallFailsIfTheCatalogsDiffer(t *testing.T) {
	differ := errCatalogsDiffer.Error()
	for _, test := range []struct {
		name           string
		caller, callee *fakeCatalog
		served         bool
		err            string
	}{
		{"the same", catalogAt(5, 50), catalogAt(5, 50), true, ""},
		{"another digest at the same index", catalogAt(5, 50), catalogAt(5, 51), false, differ},
		{"a digest of 64 bits", catalogAt(5, 1<<63), catalogAt(5, 1<<63+1), false, differ},

		{"the callee catches up", catalogAt(6, 60), catalogAt(5, 50).with(6, 60), true, ""},
		{"the callee catches up and differs", catalogAt(6, 60), catalogAt(5, 50).with(6, 61), false, differ},
		{"the callee cannot catch up", catalogAt(6, 60), catalogAt(5, 50), false, "the catalog is behind"},

		{"the caller catches up", catalogAt(5, 50).with(6, 60), catalogAt(6, 60).with(5, 50), true, ""},
		{"the callee differed at the caller's index", catalogAt(5, 50), catalogAt(6, 60).with(5, 51), false, differ},
		{"only the caller can tell", catalogAt(5, 50).with(6, 61), catalogAt(6, 60), true, differ},
		{"the caller cannot catch up", catalogAt(5, 50), catalogAt(6, 60), true, "the catalog is behind"},

		{"an old caller", nil, catalogAt(5, 50), true, ""},
		{"an old callee", catalogAt(5, 50), nil, true, ""},
	} {
		t.Run(test.name, func(t *testing.T) {
			// Under the fake clock, the wait for a catalog that never catches up takes no time.
			synctest.Test(t, func(t *testing.T) {
				served, err := callBetween(t.Context(), test.caller, test.callee)
				wantError(t, err, test.err)
				if served != test.served {
					t.Errorf("served is %v, want %v", served, test.served)
				}
			})
		})
	}
}

func TestAMalformedVersionIsRefused(t *testing.T) {
	c := &catalogChecker{catalog: catalogAt(5, 50)}
	for _, text := range []string{"5", "five fifty", "-5 50"} {
		err := c.check(t.Context(), http.Header{versionHeader: {text}})
		wantError(t, err, "the header Hllmesh-Catalog is malformed")
	}
}

// Hellos must still pass, since from them the nodes learn which catalog is the damaged one.
func TestTheMeshComparesCatalogsOnEveryCallButHello(t *testing.T) {
	secret := seeds.NewKey()
	caller, _ := newCaller(t, startGreeter(t, "b", catalogAt(1, 101), secret), secret)
	ctx := t.Context()
	differ := errCatalogsDiffer.Error()

	_, err := caller.Forward(ctx, "b", &consensus.Command{})
	wantError(t, err, differ)
	err = caller.Await(ctx, "b", 1)
	wantError(t, err, differ)
	_, err = caller.Push(ctx, "b", &gossip.PushRequest{})
	wantError(t, err, differ)
	_, err = caller.Pull(ctx, "b", &gossip.PullRequest{})
	wantError(t, err, differ)
	_, err = caller.List(ctx, "b", &gossip.ListRequest{})
	wantError(t, err, differ)
	_, err = caller.Sync(ctx, "b", &gossip.SyncRequest{})
	wantError(t, err, differ)

	_, err = caller.Hello(ctx, "b", &Hello{})
	wantError(t, err, "")
}
