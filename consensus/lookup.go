package consensus

import (
	"cmp"
	"crypto/subtle"
	"slices"
)

// Membership returns the members, and the catalog's index.
func (c *Catalog) Membership() (m Membership, index uint64) {
	now := c.current()
	return now.membership.single(), now.index
}

// Site returns the site's record, whose ID is empty until [InitSite] has applied.
func (c *Catalog) Site() Site {
	return c.current().site.single()
}

// View returns the view of a name.
func (c *Catalog) View(name string) (View, bool) {
	return c.current().views.get(name)
}

// Views returns all views, by name.
func (c *Catalog) Views() []View {
	return c.current().views.sorted()
}

// Peer returns the peer of a name.
func (c *Catalog) Peer(name string) (Peer, bool) {
	return c.current().peers.get(name)
}

// Peers returns all peers, by name.
func (c *Catalog) Peers() []Peer {
	return c.current().peers.sorted()
}

// Invited reports whether an invitation has a secret of the given hash.
func (c *Catalog) Invited(secretHash [32]byte) bool {
	for _, invitation := range c.current().invitations.all() {
		if subtle.ConstantTimeCompare(invitation.SecretHash[:], secretHash[:]) == 1 {
			return true
		}
	}
	return false
}

// Answers returns the audit trail, the latest first.
func (c *Catalog) Answers() []Answer {
	answers := c.current().answers.sorted()
	slices.SortFunc(answers, func(a, b Answer) int { return cmp.Compare(b.Number, a.Number) })
	return answers
}

// AccessTokens returns all access tokens, by name.
func (c *Catalog) AccessTokens() []AccessToken {
	return c.current().tokens.sorted()
}

// AccessToken returns the access token of a hash. Open says that the site has none at all.
func (c *Catalog) AccessToken(hash [32]byte) (token AccessToken, found, open bool) {
	now := c.current()
	stored, found := now.tokensByHash[hash]
	if !found {
		return AccessToken{}, false, now.tokens.len() == 0
	}
	return *stored, true, false
}

// Pacts returns all pacts, those of the fewest members first.
func (c *Catalog) Pacts() []Pact {
	smallestFirst := func(a, b Pact) int { return len(a.Peers) - len(b.Peers) }
	return slices.SortedStableFunc(slices.Values(c.current().pacts.sorted()), smallestFirst)
}

// Budget returns the privacy budget of a peer.
func (c *Catalog) Budget(peer Peer) Budget {
	return c.current().budgets.row(budgetKey(peer))
}

// Release returns the last noisy fingerprint of a set that a peer was given under a pact.
func (c *Catalog) Release(peer Peer, pact, set string) (Release, bool) {
	return c.current().releases.get(releaseKey(peer, pact, set))
}

// Snapshots returns the snapshots of a set, the oldest first, each with its encoded fingerprints or their blobs.
func (c *Catalog) Snapshots(set string) []Snapshot {
	now := c.current()
	var snapshots []Snapshot
	for _, stored := range now.snapshotsOf(set) {
		snapshots = append(snapshots, now.resolveBlobs(stored))
	}
	return snapshots
}

// resolveBlobs replaces the keys in a snapshot by the data of inline blobs, and by the ids of external ones.
func (c *content) resolveBlobs(stored storedSnapshot) Snapshot {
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
				snapshot.Steps[i] = append(snapshot.Steps[i], c.blobs.row(key))
			}
		}
	}
	return snapshot
}

// SnapshotBytes returns the size of all snapshots, in which equal fingerprints count once.
func (c *Catalog) SnapshotBytes() int {
	return c.current().blobBytes
}

// Records returns the whole catalog as it is stored. [Catalog.Export] does so without holding all at once.
func (c *Catalog) Records() []Record { return c.Export().allRecords() }
