// Package allowance bounds the memory that one request holds, so that a request
// about very many sets is refused before it can exhaust a node.
package allowance

import (
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/node/api"
)

// An Allowance counts the bytes that one request holds. It is not safe for concurrent use.
type Allowance struct {
	limit, held int64
	hasSet      bool
}

// New returns an allowance of so many bytes. A limit of 0 is none.
func New(limit int64) *Allowance { return &Allowance{limit: limit} }

// Hold counts some more bytes. It fails as [api.OverLimit] once they are too many.
func (a *Allowance) Hold(bytes int) error {
	a.held += int64(bytes)
	if a.limit == 0 || a.held <= a.limit {
		return nil
	}
	return api.Errorf(api.OverLimit, "the request would hold more than %d MiB of memory: "+
		"ask about fewer sets at a time, or raise the node's --max-memory", a.limit>>20)
}

// HoldSet counts the sketches of a set. The first set is free, so that none is too large to be read.
func (a *Allowance) HoldSet(set bundle.Set) error {
	if !a.hasSet {
		a.hasSet = true
		return nil
	}
	return a.Hold(set.MemorySize())
}
