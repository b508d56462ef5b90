package gossip

// This file folds away the tables that nobody adds to any more, so that a ledger does not grow with each node
// that ever was a member. A ledger grows only by being counted in, so that is when a node looks for such tables.
//
// A node moves the tables of its own earlier names into its present one. Those of nodes that have left go into
// one archive, under the site's id. Any member may do that, and the fold of the latest catalog replaces the
// others: a node that has left never returns, so that fold takes in every node that they do.
//
// A fold is one record, so a node that dies has made it whole or not at all. What it lacks of the folded
// tables is lost, so it first pulls from every member. Each of those catches up with the catalog before it
// answers. A later write of a node that has left is therefore not acknowledged: that node either
// cannot catch up with the reply, or finds that it has left.

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset/countmin"
)

const (
	// maxToFold bounds the ledgers that wait for a fold. One that finds no room asks again at its next count.
	maxToFold = 256
	// foldPause follows a fold that has failed, as each does while a member is down.
	foldPause = 5 * time.Second
)

// A RosterCatalog also tells which nodes have left the site. With any other [Catalog], no table is ever folded.
type RosterCatalog interface {
	Catalog
	Roster() Roster
}

// A Roster has the nodes that may still add to ledgers, as of one index of the catalog.
type Roster struct {
	// Site is the site's id, which no node has. It must change if the catalog's indexes start again.
	Site  string
	Index uint64
	// Members are the voters and the non-voters, in the same order at every node.
	Members []string
	// Absent are former members that may join again, with counts that they alone have.
	Absent []string
}

var errNoMember = errors.New("it is no member of the site")

func (r *Replica) roster() (roster Roster, isKnown bool) {
	catalog, isKnown := r.catalog.(RosterCatalog)
	if !isKnown {
		return Roster{}, false
	}
	return catalog.Roster(), true
}

// hasLeft also holds for the nodes and the archive of a site from whose backup this one was restored.
func (r Roster) hasLeft(node string) bool {
	return node != r.Site && !slices.Contains(r.Members, node) && !slices.Contains(r.Absent, node)
}

// archiveVersion returns the version of a member's fold. It rises with the catalog, and no two members have the same.
func (r Roster) archiveVersion(member string) uint64 {
	const memberBits = 16
	return r.Index<<memberBits + uint64(slices.Index(r.Members, member))
}

// toArchive returns the nodes whose tables in a ledger a member can fold now.
func (r Roster) toArchive(ledger *countmin.Ledger, member string) []string {
	if r.archiveVersion(member) <= ledger.Version(r.Site) {
		return nil // Its archive would not replace the one that is there.
	}
	return slices.DeleteFunc(ledger.Nodes(), func(node string) bool { return !r.hasLeft(node) })
}

func (r *Replica) needsFold(ledger *countmin.Ledger, writer string) bool {
	roster, isKnown := r.roster()
	if !isKnown || !slices.Contains(roster.Members, r.id) {
		return false
	}
	return ledger.HasEarlierNames(writer) || len(roster.toArchive(ledger, r.id)) > 0
}

// foldSoon has a ledger folded in the background. The caller holds counting.mu.
func (r *Replica) foldSoon(k Key, writer string) {
	waiting := r.counting.toFold
	if len(waiting) == maxToFold || slices.Contains(waiting, k) {
		return
	}
	r.counting.toFold = append(waiting, k)
	if len(waiting) == 0 {
		r.startWorker(func() { r.runFolds(k, writer) })
	}
}

// runFolds folds the ledgers that wait, of which k is the first, until there are none or the replica closes.
func (r *Replica) runFolds(k Key, writer string) {
	for isLeft := true; isLeft && r.lifetime.Err() == nil; k, isLeft = r.nextToFold() {
		if err := r.foldLedger(k, writer); err != nil {
			r.logger.Debug("a fold of counts failed, and will be tried again", "set", k.Set(), "error", err)
			sleep(r.lifetime, foldPause)
		}
	}
}

// nextToFold takes the first ledger off those that wait, and returns the one after it.
func (r *Replica) nextToFold() (k Key, exists bool) {
	r.counting.mu.Lock()
	defer r.counting.mu.Unlock()
	r.counting.toFold = r.counting.toFold[1:]
	if len(r.counting.toFold) == 0 {
		return Key{}, false
	}
	return r.counting.toFold[0], true
}

// foldLedger collects a ledger from every member, and then folds it and spreads the result.
func (r *Replica) foldLedger(k Key, writer string) error {
	roster, _ := r.roster()
	if !slices.Contains(roster.Members, r.id) {
		return errNoMember
	}
	for _, member := range roster.Members {
		if member == r.id {
			continue
		}
		if err := r.pull(r.lifetime, member, []Key{k}); err != nil {
			return fmt.Errorf("node %s: %w", member, err)
		}
	}

	r.counting.mu.Lock()
	defer r.counting.mu.Unlock()
	if err := r.settleLog(); err != nil {
		return err
	}
	ledger, err := r.store.ledger(k)
	if err != nil {
		return err
	}
	// These come after the reading, or the table of a node that has just joined would seem to be of one that has left.
	if err := r.CheckCanCount(); err != nil {
		return err
	}
	now, _ := r.roster()
	if !slices.Equal(now.Members, roster.Members) || !slices.Equal(now.Absent, roster.Absent) {
		return errors.New("the members have changed")
	}

	folds, err := r.foldsOf(ledger, writer, roster)
	if err != nil || len(folds) == 0 {
		return err
	}
	entries := []Entry{{k, countmin.Merge(folds...)}}
	if err := r.storeDeltas(entries); err != nil {
		return err
	}
	return r.WriteLocal(entries)
}

// foldsOf returns a delta for each of the two kinds of fold that a ledger needs.
func (r *Replica) foldsOf(ledger *countmin.Ledger, writer string, roster Roster) (folds []*countmin.Ledger, err error) {
	if ledger.HasEarlierNames(writer) {
		fold, err := ledger.FoldEarlierNames(writer)
		if err != nil {
			return nil, err
		}
		folds = append(folds, fold)
	}
	if nodes := roster.toArchive(ledger, r.id); len(nodes) > 0 {
		fold, err := ledger.FoldNodes(nodes, roster.Site, roster.archiveVersion(r.id))
		if err != nil {
			return nil, err
		}
		folds = append(folds, fold)
	}
	return folds, nil
}
