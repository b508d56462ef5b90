package write

// This file makes the sets that the additions of a batch find missing.

import (
	"context"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
	"github.com/hllmesh/hllmesh/node/internal/failure"
)

// createMissing makes the missing sets, in one command. It refuses each addition that can have no set.
func (b *batch) createMissing(ctx context.Context, w *write, setOf []*batchSet) error {
	var specs []consensus.Spec
	for i := range b.additions {
		addition, set := &b.additions[i], setOf[i]
		// A set that an earlier attempt has made exists by now, and was still made by its addition.
		hasCreated := addition.Created && w.created[set.name]
		addition.Outcome = Outcome{Refusal: set.forbidden, Created: hasCreated}
		if set.forbidden != nil || catalog.Exists(*set.entry) || set.isNew {
			continue
		}
		if _, isView := w.catalog.View(set.name); isView {
			addition.Refusal = ErrWrongKind
			continue
		}
		if addition.Shape == nil {
			addition.Refusal = ErrMissing
			continue
		}

		spec, err := w.keyring.NewSet(set.name, *addition.Shape)
		if err != nil {
			return err
		}
		spec.Expires = addition.Expires
		specs = append(specs, spec)
		addition.Created = true
		set.isNew = true
	}
	if len(specs) == 0 {
		return nil
	}

	haveExpiries, err := createWithExpiries(ctx, w.catalog, specs)
	if err != nil {
		return err
	}
	for i := range b.additions {
		addition := &b.additions[i]
		addition.HasExpiry = haveExpiries && addition.Created && setOf[i].isNew && !addition.Expires.IsZero()
	}
	w.hasChanged = true
	for _, spec := range specs {
		w.created[spec.Name] = true
	}
	return nil
}

// createWithExpiries makes those of some sets that are missing, and reports whether all have got their times of expiry. If not, none has.
func createWithExpiries(ctx context.Context, c *catalog.Catalog, specs []consensus.Spec) (haveExpiries bool, err error) {
	anyExpires := slices.ContainsFunc(specs, func(spec consensus.Spec) bool { return !spec.Expires.IsZero() })
	if anyExpires && c.Level() >= consensus.BatchLevel {
		// A command that kept the set of another writer would not tell which of the times it has given.
		err := c.CreateSets(ctx, specs, consensus.Fail)
		if !failure.Refused(err, consensus.Exists) {
			return err == nil, err
		}
	}

	plain := slices.Clone(specs)
	for i := range plain {
		plain[i].Expires = time.Time{}
	}
	return false, c.CreateSets(ctx, plain, consensus.Keep)
}

// findCreated gives the new sets their entries.
func findCreated(w *write, sets []*batchSet) error {
	for _, set := range sets {
		if !set.isNew {
			continue
		}
		entry, exists := w.catalog.Set(set.name)
		if !exists {
			return failure.ErrStale
		}
		*set.entry = entry
	}
	return nil
}
