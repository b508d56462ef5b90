package store

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/netip"
	"slices"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

// ErrCatalogDamaged comes with the catalog's index, up to which Raft's log can give it again.
var ErrCatalogDamaged = damaged("the catalog")

// LoadCatalog implements [consensus.Storage].
func (s *Store) LoadCatalog() (index uint64, records []consensus.Record, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		text, err := getMeta(tx, "index")
		if err != nil || text == nil {
			return err
		}
		if index, err = strconv.ParseUint(string(text), 10, 64); err != nil {
			return err
		}
		return tx.Bucket(catalogBucket).ForEach(func(key, sealed []byte) error {
			value, intact := unseal(key, sealed)
			if !intact {
				return ErrCatalogDamaged
			}
			records = append(records, consensus.Record{Key: string(key), Value: bytes.Clone(value)})
			return nil
		})
	})
	return index, records, err
}

// SaveCatalog implements [consensus.Storage].
func (s *Store) SaveCatalog(index uint64, records []consensus.Record, replace bool) error {
	// Within one transaction bbolt takes quadratic time over keys out of order.
	records = slices.SortedFunc(slices.Values(records), func(a, b consensus.Record) int { return cmp.Compare(a.Key, b.Key) })
	return s.update(func(tx *bbolt.Tx) error {
		if replace {
			if err := tx.DeleteBucket(catalogBucket); err != nil {
				return err
			}
		}
		b, err := tx.CreateBucketIfNotExists(catalogBucket)
		if err != nil {
			return err
		}
		for _, r := range records {
			if err := put(b, []byte(r.Key), r.Value); err != nil {
				return err
			}
		}
		return put(tx.Bucket(metaBucket), []byte("index"), strconv.AppendUint(nil, index, 10))
	})
}

// LoadSketches implements [gossip.Disk].
func (s *Store) LoadSketches(visit func(gossip.Record, bool) error) error {
	var bad [][]byte
	err := s.view(func(tx *bbolt.Tx) error {
		return tx.Bucket(sketchBucket).ForEach(func(key, sealed []byte) error {
			if data, intact := unseal(key, sealed); intact && len(key) == len(gossip.Key{}) {
				return visit(gossip.Record{Key: gossip.Key(key), Data: data}, false)
			}
			bad = append(bad, bytes.Clone(key))
			return nil
		})
	})
	if err != nil {
		return err
	}
	gaps, err := s.log.replay(func(r gossip.Record) error { return visit(r, true) })
	if err != nil || len(bad)+gaps == 0 {
		return failure(err)
	}
	// The damage is noted before its evidence goes.
	s.damaged.Store(true)
	return s.update(func(tx *bbolt.Tx) error {
		err := put(tx.Bucket(metaBucket), []byte("damaged"), []byte("yes"))
		for _, key := range bad {
			err = cmp.Or(err, tx.Bucket(sketchBucket).Delete(key))
		}
		return err
	})
}

// Damaged implements [gossip.Disk].
func (s *Store) Damaged() bool { return s.damaged.Load() }

// SetRepaired implements [gossip.Disk].
func (s *Store) SetRepaired() error {
	err := s.saveMeta("damaged", nil)
	s.damaged.Store(err != nil)
	return err
}

// Log implements [gossip.Disk].
func (s *Store) Log(records []gossip.Record) error { return s.noting(s.log.append(records)) }

// Rotate implements [gossip.Disk].
func (s *Store) Rotate() func() error { return s.log.rotate() }

// SaveSketches implements [gossip.Disk].
func (s *Store) SaveSketches(records []gossip.Record) error {
	records = slices.SortedFunc(slices.Values(records), func(a, b gossip.Record) int { return bytes.Compare(a.Key[:], b.Key[:]) })
	return s.update(func(tx *bbolt.Tx) error {
		b := tx.Bucket(sketchBucket)
		for i := range records {
			if err := put(b, records[i].Key[:], records[i].Data); err != nil {
				return err
			}
		}
		return nil
	})
}

// LoadAddresses implements [gossip.AddressBook].
func (s *Store) LoadAddresses() (map[string]netip.AddrPort, error) {
	addresses := make(map[string]netip.AddrPort)
	data, err := s.loadMeta("addresses")
	if err != nil || data == nil {
		return addresses, err
	}
	return addresses, failure(json.Unmarshal(data, &addresses))
}

// SaveAddresses implements [gossip.AddressBook].
func (s *Store) SaveAddresses(addresses map[string]netip.AddrPort) error {
	data, err := json.Marshal(addresses)
	if err != nil {
		return err
	}
	return s.saveMeta("addresses", data)
}

// SecretCheck returns what [Store.SaveSecretCheck] stored, or nil.
func (s *Store) SecretCheck() ([]byte, error) { return s.loadMeta("secret check") }

// SaveSecretCheck stores a value by which the site's secret can be recognised.
func (s *Store) SaveSecretCheck(check []byte) error { return s.saveMeta("secret check", check) }
