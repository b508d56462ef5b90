package keyspace

import (
	"cmp"
	"context"
	"slices"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/access"
	"github.com/hllmesh/hllmesh/node/internal/catalog"
)

const (
	// maxListed is the most keys that [Keyspace.List] returns.
	maxListed = 1_000_000
	// maxScanned is the largest count that [Keyspace.Scan] goes by.
	maxScanned = 100_000
)

// Size returns the number of keys that the caller may see.
func (k *Keyspace) Size(ctx context.Context, caller access.Caller) (int, error) {
	if err := k.timeline.DropExpired(ctx, caller); err != nil {
		return 0, err
	}
	return k.RoughSize(caller), nil
}

// RoughSize is [Keyspace.Size] without a wait for expiry, so it may count some keys that have only just expired.
func (k *Keyspace) RoughSize(caller access.Caller) int { return k.catalog.CountSets(caller.Pattern) }

// List returns the keys that the caller may see and that are wanted, in the order of their making.
func (k *Keyspace) List(ctx context.Context, caller access.Caller, isWanted func(Key) bool) ([]Key, error) {
	if err := k.timeline.DropExpired(ctx, caller); err != nil {
		return nil, err
	}

	var keys []Key
	for entry := range k.catalog.SetsMatching(cmp.Or(caller.Pattern, "*")) {
		key := keyOf(entry)
		if !isWanted(key) {
			continue
		}
		if len(keys) == maxListed {
			return nil, api.Errorf(api.OverLimit, "more than %d keys match: use SCAN", maxListed)
		}
		keys = append(keys, key)
	}
	return sortedByID(keys), nil
}

// Scan returns about count of the keys that the caller may see, and the cursor for the next call. A scan begins
// and ends with the cursor 0, and returns once each key that exists throughout. Any node takes any node's cursor.
func (k *Keyspace) Scan(ctx context.Context, caller access.Caller, cursor uint64, count int) (keys []Key, next uint64, err error) {
	names, next := k.page(caller, cursor, min(count, maxScanned))
	entries, err := k.timeline.LookUpUnchecked(ctx, names) // This drops those that have expired.
	if err != nil {
		return nil, 0, err
	}
	entries = slices.DeleteFunc(entries, func(entry consensus.Set) bool { return !catalog.Exists(entry) })
	return sortedByID(keysOf(entries)), next, nil
}

// page returns the names of count sets from a position on, and the position of the next set, or 0 if there is none.
func (k *Keyspace) page(caller access.Caller, from uint64, count int) (names []string, next uint64) {
	var last uint64
	for position, entry := range k.catalog.SetsFrom(from) {
		// A position is a hash of a name. So no page may end at a set that is hidden from the caller.
		if !caller.Sees(entry.Name) {
			continue
		}
		// No cursor could point between two sets of the same position.
		if len(names) >= count && position != last {
			return names, position
		}
		names = append(names, entry.Name)
		last = position
	}
	return names, 0
}

func sortedByID(keys []Key) []Key {
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Compare(a.ID, b.ID) })
	return keys
}
