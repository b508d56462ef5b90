package consensus

import (
	"cmp"
	"crypto/subtle"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/hllmesh/hllmesh/hllset/expr"
)

// Membership returns the members, and the catalog's index.
func (c *Catalog) Membership() (m Membership, index uint64) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.membership.single(), c.s.index
}

// Site returns the site's record, whose ID is empty until [InitSite] has applied.
func (c *Catalog) Site() Site {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.site.single()
}

// Set returns the set of a name.
func (c *Catalog) Set(name string) (Set, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.sets.get(name)
}

// SetsNamed returns the set of each name, all as of one index. One that is missing has the id 0.
func (c *Catalog) SetsNamed(names []string) []Set {
	c.mu.RLock()
	defer c.mu.RUnlock()
	sets := make([]Set, len(names))
	for i, name := range names {
		sets[i] = c.s.sets.rows[name]
	}
	return sets
}

// SetByID returns the set of an id.
func (c *Catalog) SetByID(id uint64) (Set, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	set, found := c.s.setsByID[id]
	return set, found
}

// Sets returns, in no order, the sets whose names match.
func (c *Catalog) Sets(match func(name string) bool) []Set {
	c.mu.RLock()
	defer c.mu.RUnlock()
	var sets []Set
	for name, set := range c.s.sets.rows {
		if match(name) {
			sets = append(sets, set)
		}
	}
	return sets
}

// Evolving returns, in no order, the sets that can lose tokens: windows, and sets with removals.
func (c *Catalog) Evolving() (sets []Set) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, set := range c.s.sets.rows {
		if set.Window != nil || set.Steps > 0 {
			sets = append(sets, set)
		}
	}
	return sets
}

// SetCount returns the number of sets.
func (c *Catalog) SetCount() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.s.sets.rows)
}

// View returns the view of a name.
func (c *Catalog) View(name string) (View, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.views.get(name)
}

// Views returns all views, by name.
func (c *Catalog) Views() []View {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.views.sorted()
}

// Peer returns the peer of a name.
func (c *Catalog) Peer(name string) (Peer, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.peers.get(name)
}

// Peers returns all peers, by name.
func (c *Catalog) Peers() []Peer {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.peers.sorted()
}

// Invited reports whether an invitation has a secret of the given hash.
func (c *Catalog) Invited(secretHash [32]byte) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, invitation := range c.s.invitations.rows {
		if subtle.ConstantTimeCompare(invitation.SecretHash[:], secretHash[:]) == 1 {
			return true
		}
	}
	return false
}

// Answers returns the audit trail, the latest first.
func (c *Catalog) Answers() []Answer {
	c.mu.RLock()
	defer c.mu.RUnlock()
	latestFirst := func(a, b Answer) int { return cmp.Compare(b.Number, a.Number) }
	return slices.SortedFunc(maps.Values(c.s.answers.rows), latestFirst)
}

// AccessTokens returns all access tokens, by name.
func (c *Catalog) AccessTokens() []AccessToken {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.tokens.sorted()
}

// AccessToken returns the access token of a hash. Open says that the site has none at all.
func (c *Catalog) AccessToken(hash [32]byte) (token AccessToken, found, open bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	token, found = c.s.tokensByHash[hash]
	return token, found, len(c.s.tokens.rows) == 0
}

// Due returns the sets that have expired by a moment, or whose epoch has ended.
func (c *Catalog) Due(now time.Time) (sets []Set) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for name, deadline := range c.s.deadlines {
		if !deadline.After(now) {
			sets = append(sets, c.s.sets.rows[name])
		}
	}
	return sets
}

// NextDue returns when a set is next due, or the zero time.
func (c *Catalog) NextDue() (next time.Time) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for _, deadline := range c.s.deadlines {
		if next.IsZero() || deadline.Before(next) {
			next = deadline
		}
	}
	return next
}

// Pacts returns all pacts, those of the fewest members first.
func (c *Catalog) Pacts() []Pact {
	c.mu.RLock()
	defer c.mu.RUnlock()
	smallestFirst := func(a, b Pact) int { return len(a.Peers) - len(b.Peers) }
	return slices.SortedStableFunc(slices.Values(c.s.pacts.sorted()), smallestFirst)
}

// Budget returns the privacy budget of a peer.
func (c *Catalog) Budget(peer Peer) Budget {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.budgets.rows[budgetKey(peer)]
}

// Release returns the last noisy fingerprint of a set that a peer was given under a pact.
func (c *Catalog) Release(peer Peer, pact, set string) (Release, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.releases.get(releaseKey(peer, pact, set))
}

// Snapshots returns the snapshots of a set, the oldest first, each with its encoded fingerprints or their blobs.
func (c *Catalog) Snapshots(set string) []Snapshot {
	c.mu.RLock()
	defer c.mu.RUnlock()
	var snapshots []Snapshot
	for _, stored := range c.s.snapshotsOf(set) {
		snapshots = append(snapshots, c.s.resolveBlobs(stored))
	}
	return snapshots
}

// resolveBlobs replaces the keys in a snapshot by the data of inline blobs, and by the ids of external ones.
func (s *state) resolveBlobs(stored storedSnapshot) Snapshot {
	snapshot := Snapshot{
		Tag:   stored.Tag,
		Time:  stored.Time,
		Steps: make([][][]byte, len(stored.Steps)),
		Blobs: make([][]BlobID, len(stored.Steps)),
	}
	for i, keys := range stored.Steps {
		for _, key := range keys {
			if isExternalBlob(key) {
				snapshot.Blobs[i] = append(snapshot.Blobs[i], blobIDOf(key))
			} else {
				snapshot.Steps[i] = append(snapshot.Steps[i], s.blobs.rows[key])
			}
		}
	}
	return snapshot
}

// SnapshotBytes returns the size of all snapshots, in which equal fingerprints count once.
func (c *Catalog) SnapshotBytes() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.s.blobBytes
}

// Records returns the whole catalog as it is stored. [Catalog.Export] does so without holding all at once.
func (c *Catalog) Records() []Record { return c.Export().allRecords() }

// SetsMatching returns the sets whose names match a pattern of [expr.Match], in the order of their names.
// They are as of the call, and no lock is held while they are visited.
func (c *Catalog) SetsMatching(pattern string) iter.Seq[Set] {
	sets := c.Sets(func(name string) bool { return expr.Match(pattern, name) })
	slices.SortFunc(sets, func(a, b Set) int { return cmp.Compare(a.Name, b.Name) })
	return slices.Values(sets)
}

// Names returns the sorted names of the sets that match.
func (c *Catalog) Names(match func(name string) bool) []string {
	c.mu.RLock()
	names := slices.AppendSeq(make([]string, 0, len(c.s.sets.rows)), maps.Keys(c.s.sets.rows))
	c.mu.RUnlock()

	names = slices.DeleteFunc(names, func(name string) bool { return !match(name) })
	slices.Sort(names)
	return names
}
