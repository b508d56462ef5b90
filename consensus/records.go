package consensus

import (
	"time"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/seeds"
)

// The types in this file are stored, under their msgpack names. Add fields
// freely; never rename one or change its meaning.

// A Site is the catalog's one record about the site as a whole.
type Site struct {
	ID string `msgpack:"id"`
	// Key is the root of the site's seeds and of its identity towards peers.
	Key seeds.Key `msgpack:"key"`
	// LastSet is the id last given to a set.
	LastSet uint64 `msgpack:"last_set"`
	// Requests counts the commands applied.
	Requests uint64 `msgpack:"requests"`
	// Answers counts the answers given to peers.
	Answers uint64 `msgpack:"answers"`
}

// Membership is the Raft configuration as of the catalog's index.
type Membership struct {
	Voters    []string `msgpack:"voters"`
	NonVoters []string `msgpack:"non_voters"`
	// Changed is the index at which the voters last changed.
	Changed uint64 `msgpack:"changed"`
	// Settled is the last such index whose voters have, in their majority, every
	// fingerprint acknowledged under the voters before them.
	Settled uint64 `msgpack:"settled"`
}

// A Spec is what stays fixed about a set.
type Spec struct {
	Name   string `msgpack:"name"`
	P      int    `msgpack:"p"`
	Levels int    `msgpack:"levels"`
	// Seeds lists the seeds under which the set is complete.
	Seeds []seeds.ID `msgpack:"seeds"`
}

// Params returns the size of the set's fingerprints.
func (s Spec) Params() hllset.Params { return hllset.Params{P: s.P, Levels: s.Levels} }

// A Set is an entry of the catalog. No id is ever given twice, so bits of a set
// that was dropped cannot come back under its name.
type Set struct {
	ID   uint64 `msgpack:"id"`
	Spec `msgpack:",inline"`
}

// A View is a stored expression, used like a set.
type View struct {
	Name       string `msgpack:"name"`
	Expression string `msgpack:"expression"`
}

// An Invitation lets one site pair with this one, once.
type Invitation struct {
	// Peer is the name that the invited site will have here.
	Peer       string    `msgpack:"peer"`
	SecretHash [32]byte  `msgpack:"secret_hash"`
	Expires    time.Time `msgpack:"expires"`
}

// A Peer is another site, paired with this one.
type Peer struct {
	Name      string   `msgpack:"name"`
	PublicKey [32]byte `msgpack:"public_key"`
	Addresses []string `msgpack:"addresses"`
	Grants    []Grant  `msgpack:"grants"`
}

// A Grant lets a peer ask about the sets that match a pattern.
type Grant struct {
	Pattern     string `msgpack:"pattern"`
	Outline     bool   `msgpack:"outline"`
	Triangulate bool   `msgpack:"triangulate"`
	// Anonymous shows the sets under labels in place of their names.
	Anonymous bool `msgpack:"anonymous"`
	// MinSize keeps smaller sets out of outlines.
	MinSize int `msgpack:"min_size"`
	// Candidates is how many more candidates the peer may have tested.
	Candidates int64 `msgpack:"candidates"`
}

// An Answer is an entry of the audit trail: something that left the site.
type Answer struct {
	Number   uint64    `msgpack:"number"`
	Time     time.Time `msgpack:"time"`
	Node     string    `msgpack:"node"`
	Peer     string    `msgpack:"peer"`
	Question string    `msgpack:"question"`
	// Sets names the first few of the SetCount sets concerned.
	Sets     []string `msgpack:"sets"`
	SetCount int      `msgpack:"set_count"`
	// Candidates were tested, under the grant with the Pattern.
	Candidates int64  `msgpack:"candidates"`
	Pattern    string `msgpack:"pattern"`
}

// An AccessToken opens the API. Only its hash is kept.
type AccessToken struct {
	Name string   `msgpack:"name"`
	Hash [32]byte `msgpack:"hash"`
	// Role is read, write or admin.
	Role string `msgpack:"role"`
	// Pattern, if not empty, limits the token to the sets that match.
	Pattern string `msgpack:"pattern"`
	// Seeds lets it read the site's seeds.
	Seeds bool `msgpack:"seeds"`
}

// A request remembers that a command was applied, so that it is not applied
// again when its sender, unsure of the outcome, repeats it.
type request struct {
	ID string `msgpack:"id"`
}
