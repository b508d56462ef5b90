package store

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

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
				return damaged(fmt.Sprintf("the catalog's record %.80q", key))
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

// LoadFingerprints implements [gossip.Disk].
func (s *Store) LoadFingerprints(visit func(gossip.Record) error) error {
	return s.view(func(tx *bbolt.Tx) error {
		return tx.Bucket(fingerprintBucket).ForEach(func(key, sealed []byte) error {
			data, intact := unseal(key, sealed)
			if !intact || len(key) != len(gossip.Key{}) {
				return damaged(fmt.Sprintf("the fingerprint %x", key))
			}
			return visit(gossip.Record{Key: gossip.Key(key), Data: data})
		})
	})
}

// SaveFingerprints implements [gossip.Disk].
func (s *Store) SaveFingerprints(records []gossip.Record) error {
	records = slices.SortedFunc(slices.Values(records), func(a, b gossip.Record) int { return bytes.Compare(a.Key[:], b.Key[:]) })
	return s.update(func(tx *bbolt.Tx) error {
		b := tx.Bucket(fingerprintBucket)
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
