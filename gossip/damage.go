package gossip

import (
	"errors"
	"slices"
)

// ErrDamaged is the error for a node that has lost records, and is not repaired yet.
var ErrDamaged = errors.New("it has found damage on its disk, and is being repaired from the other nodes")

// Damaged reports whether this node may lack sketches that it has acknowledged. It then counts in no
// quorum read of any sketch, since a damaged record does not even tell its key for sure.
func (r *Replica) Damaged() bool { return r.store.storage.Damaged() }

// repairDamage pulls from the other voters until this node is no longer damaged, or the replica closes.
func (r *Replica) repairDamage() {
	for r.Damaged() && r.lifetime.Err() == nil {
		if r.pullAllAcknowledged() {
			r.finishRepair()
		}
		sleep(r.lifetime, repairPause)
	}
}

func (r *Replica) finishRepair() {
	if err := r.store.saveRepaired(); err != nil {
		r.logger.Error("the repair could not be recorded", "error", err)
		return
	}
	r.logger.Info("the damage is repaired")
}

// saveRepaired clears the disk's mark of damage, after a checkpoint. The disk no longer checks that
// the logs in which it found the damage are whole, so nothing may depend on them from then on.
func (s *store) saveRepaired() error {
	if err := s.checkpoint(); err != nil {
		return err
	}
	return s.storage.SetRepaired()
}

// pullAllAcknowledged pulls from the other voters, and reports whether this node now holds
// every acknowledged write that is still anywhere. That is so in either of two cases:
//
//   - All the others have answered, damaged or not.
//   - The intact ones that answered overlap every majority. An acknowledged write is on
//     n/2+1 of the n voters, so it is on one of any n-n/2 that have lost nothing.
func (r *Replica) pullAllAcknowledged() bool {
	view := r.catalog.View()
	others := slices.DeleteFunc(slices.Clone(view.Voters), func(node string) bool { return node == r.id })

	var intact, damaged int
	for _, node := range others {
		switch err := r.pullAll(r.lifetime, node); {
		case err == nil:
			intact++
		case errors.Is(err, ErrDamaged):
			damaged++
		}
	}

	answered := intact + damaged
	if answered == 0 || r.catalog.View().Changed != view.Changed {
		return false
	}
	n := len(view.Voters)
	return answered == len(others) || intact >= n-n/2
}
