// Package read hands a site's sets to the query engine, as far as one caller may see them.
//
// The engine, in package query, works out every answer, and is the same for files. Here its
// names are resolved in the catalog, and their sketches are brought up to date with a majority.
package read

import (
	"context"
	"time"

	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
	"github.com/hllmesh/hllmesh/node/internal/keyring"
	"github.com/hllmesh/hllmesh/node/internal/sketches"
	"github.com/hllmesh/hllmesh/node/query"
)

// maxRestarting is for how long a query starts again. One attempt at very many sets may take seconds.
const maxRestarting = time.Minute

// A Reader gives each caller a query engine over the site's sets. It is safe for concurrent use.
type Reader struct {
	catalog *catalog.Catalog
	keyring *keyring.Keyring
	loader  *sketches.Loader
	peers   func(access.Caller) query.Peers
}

// New returns the reader of a site. Peers returns what a caller's queries may ask of other sites.
func New(catalog *catalog.Catalog, keyring *keyring.Keyring, loader *sketches.Loader, peers func(access.Caller) query.Peers) *Reader {
	return &Reader{catalog: catalog, keyring: keyring, loader: loader, peers: peers}
}

// Engine returns the query engine for one caller. A query starts again if its sets change under it.
func (r *Reader) Engine(caller access.Caller) *query.Engine {
	read := func(_ context.Context, c api.Consistency, use func(query.Source) error) error {
		return retryFor(maxRestarting, func() error { return r.readOnce(caller, c, use) })
	}
	return &query.Engine{Read: read, Peers: r.peers(caller), MaxMemory: r.loader.RequestMemory()}
}

// retryFor is [failure.Retry], but begins no further attempt after some time.
func retryFor(patience time.Duration, attempt func() error) error {
	started := time.Now()
	return failure.Retry(func() error {
		err := attempt()
		if failure.IsStale(err) && time.Since(started) >= patience {
			return api.Errorf(api.Unavailable, "sets of this query are dropped or changed faster than it can read them all: "+
				"try again, or ask about fewer sets")
		}
		return err
	})
}

// Union returns the union of some expressions as a set, for a write to store. It fails with
// [failure.ErrStale] if its sets change under it, since the write has its own loop to start again.
func (r *Reader) Union(ctx context.Context, caller access.Caller, name string, of api.Expressions, parts query.Parts) (bundle.Set, error) {
	read := func(_ context.Context, c api.Consistency, use func(query.Source) error) error {
		return r.readOnce(caller, c, use)
	}
	engine := &query.Engine{Read: read, Peers: r.peers(caller), MaxMemory: r.loader.RequestMemory()}
	union, err := engine.Union(ctx, name, of, parts)
	return union, failure.BlameInput(err)
}

// readOnce makes one attempt at a query, by calling use with a new source. It fails with [failure.ErrStale] if sets change under it.
func (r *Reader) readOnce(caller access.Caller, c api.Consistency, use func(query.Source) error) error {
	site := r.catalog.Site()
	if site.ID == "" {
		return failure.ErrNoSite
	}
	src := &source{Reader: r, caller: caller, consistency: c, lastPart: site.LastPart}
	outcome := use(src)

	// Even a refusal, such as of an unknown name, may be the work of a rename.
	if err := src.finishLookups(); err != nil {
		return err
	}
	return outcome
}
