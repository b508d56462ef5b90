package rpc

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
)

// Catalog is what the mesh needs of this node's catalog.
type Catalog interface {
	Level() int
	Version() consensus.Version
	Await(ctx context.Context, index uint64) error
	Compare(theirs consensus.Version) (differs, known bool)
}

// versionHeader has the index and the digest of its sender's catalog. Nodes of the first level
// send none, and ignore it.
const versionHeader = "Hllmesh-Catalog"

// catchUpTimeout bounds the wait for this node's catalog to come as far as another's.
const catchUpTimeout = 4 * time.Second

var errCatalogsDiffer = errors.New("the two nodes' catalogs differ, so one of them is damaged: status shows which")

// A catalogChecker fails every call between two nodes whose catalogs differ, at whichever end can tell.
// The same set id may mean different sets to them. A node whose catalog has gone wrong thus
// counts in no majority, finds none itself, and exchanges no sketches.
type catalogChecker struct {
	catalog   Catalog
	transport http.RoundTripper
}

// stamp puts the version of this node's catalog in the header of a request or a response.
func (c *catalogChecker) stamp(header http.Header) {
	version := c.catalog.Version()
	header.Set(versionHeader, fmt.Sprint(version.Index, version.Digest))
}

// check is compare for the version in a header.
func (c *catalogChecker) check(ctx context.Context, header http.Header) error {
	text := header.Get(versionHeader)
	if text == "" {
		return nil
	}
	var theirs consensus.Version
	if _, err := fmt.Sscan(text, &theirs.Index, &theirs.Digest); err != nil {
		return fmt.Errorf("the header %s is malformed", versionHeader)
	}
	return c.compare(ctx, theirs)
}

// compare waits until this node's catalog has reached another's version, and then compares the two.
func (c *catalogChecker) compare(ctx context.Context, theirs consensus.Version) error {
	if c.catalog.Version().Index < theirs.Index {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, catchUpTimeout)
		defer cancel()
	}
	if err := c.catalog.Await(ctx, theirs.Index); err != nil {
		return err
	}
	if differs, _ := c.catalog.Compare(theirs); differs {
		return errCatalogsDiffer
	}
	return nil
}

// RoundTrip is the caller's side: it stamps the request and checks the response. Unlike most
// round trippers it changes the request, which is safe since method.call makes a new one each time.
func (c *catalogChecker) RoundTrip(request *http.Request) (*http.Response, error) {
	c.stamp(request.Header)
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if err := c.check(request.Context(), response.Header); err != nil {
		return nil, errors.Join(err, response.Body.Close())
	}
	return response, nil
}

// guard is the callee's side: it checks the request and stamps the response.
func (c *catalogChecker) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := c.check(r.Context(), r.Header); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		c.stamp(w.Header())
		next.ServeHTTP(w, r)
	})
}
