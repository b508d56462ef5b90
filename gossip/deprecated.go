package gossip

import (
	"errors"
	"log/slog"
	"math"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/countmin"
)

// OpenReplica is [Open] for a [Disk], which cannot read single records. So all of them stay in memory.
//
// Deprecated: Use [Open].
func OpenReplica(id string, catalog Catalog, disk Disk, network Network, logger *slog.Logger) (*Replica, error) {
	storage, err := loadDisk(disk)
	if err != nil {
		return nil, err
	}
	return Open(Config{NodeID: id, Catalog: catalog, Storage: storage, Network: network, Logger: logger, CacheBytes: math.MaxInt64 / 2})
}

// All returns every entry as it is now. It leaves out what cannot be read, and logs that.
//
// Deprecated: A replica may hold more than fits in memory. Use [Replica.Snapshot].
func (r *Replica) All() (all []Entry) {
	collect := func(record Record) error {
		entry, err := record.Decode()
		if err == nil {
			all = append(all, entry)
		}
		return err
	}
	snapshot, err := r.Snapshot()
	if err == nil {
		err = errors.Join(snapshot.Visit(collect), snapshot.Close())
	}
	if err != nil {
		r.logger.Error("some sketches could not be read", "error", err)
	}
	return all
}

// A Lamp names a fingerprint that takes single cells.
//
// Deprecated: Use [CellWrite].
type Lamp struct {
	key    Key
	params hllset.Params
}

// A Spark is a cell for a lamp. [Replica.Light] sets New if the fingerprint did not have it.
//
// Deprecated: Use [CellWrite].
type Spark struct {
	Lamp *Lamp
	Cell hllset.Cell
	New  bool
}

// Lamp returns the lamp of a fingerprint that has the given parameters, or [ErrStale].
//
// Deprecated: Use [Replica.AddCells].
func (r *Replica) Lamp(k Key, params hllset.Params) (*Lamp, error) {
	if current, live := r.catalog.Params(k); !live || current != params {
		return nil, ErrStale
	}
	return &Lamp{key: k, params: params}, nil
}

// Light returns once the cells are on this node's disk, and sends them nowhere.
// After [ErrStale] the set of some lamp has been dropped or folded, and its cells were left out.
//
// Deprecated: Use [Replica.AddCells].
func (r *Replica) Light(sparks []Spark) error {
	var stale error
	var writes []CellWrite
	first := make(map[CellWrite]*Spark)
	for i, spark := range sparks {
		if _, err := r.Lamp(spark.Lamp.key, spark.Lamp.params); err != nil {
			stale = err
			continue
		}
		write := CellWrite{Key: spark.Lamp.key, Params: spark.Lamp.params, Cell: spark.Cell}
		if first[write] == nil {
			first[write] = &sparks[i]
			writes = append(writes, write)
		}
	}

	// Of two calls with one cell, only one may find it new.
	r.counting.mu.Lock()
	defer r.counting.mu.Unlock()
	needed, _, err := r.store.sortCells(writes, false, true)
	if err != nil {
		return err
	}
	if err := r.store.addCells(needed); err != nil {
		return err
	}
	for _, write := range writes {
		first[CellWrite{Key: write.Key, Params: write.Params, Cell: write.Cell}].New = write.New
	}
	return stale
}

// Count is [Replica.CountAs] under this node's id.
//
// Deprecated: After a loss of data a node must count under another name. Use [Replica.CountAs].
func (r *Replica) Count(request uint64, counts map[Key]*countmin.Sketch) ([]Entry, error) {
	return r.CountAs(r.id, Request{ID: request}, counts)
}
