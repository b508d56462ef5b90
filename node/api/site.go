package api

import "time"

// Status is a site as one node sees it.
type Status struct {
	Node string `json:"node"`
	// Site is empty until the node has founded or joined one.
	Site string `json:"site"`
	// Identity is what peers know the site by.
	Identity string `json:"identity"`
	Leader   string `json:"leader"`
	// Level is the newest set of commands and messages that all members understand. It rises by itself after an upgrade.
	Level int `json:"level"`
	Sets  int `json:"sets"`
	Peers int `json:"peers"`
	// Memory is the bytes that the fingerprints take on this node, of at most MaxMemory.
	Memory    int64     `json:"memory"`
	MaxMemory int64     `json:"max_memory"`
	Members   []Member  `json:"members"`
	Warnings  []Warning `json:"warnings"`
}

// A Member is one node of a site.
type Member struct {
	ID string `json:"id"`
	// Address has the first of the node's four ports.
	Address string `json:"address"`
	Voter   bool   `json:"voter"`
	// Up says that the node answered just now. The other fields are its answer.
	Up bool `json:"up"`
	// Version names its program, and Level is the highest that it understands.
	Version string `json:"version"`
	Level   int    `json:"level,omitempty"`
	// Lag is how many entries of the log its catalog is behind the foremost.
	Lag uint64 `json:"lag"`
	// Digest is equal on nodes that hold the same fingerprints.
	Digest string `json:"digest"`
	// Damaged says that it is being repaired, and Failing why it cannot write to its disk.
	Damaged bool   `json:"damaged,omitempty"`
	Failing string `json:"failing,omitempty"`
	// Diverged says that its catalog differs from that of the other voters, so that it counts in no majority.
	Diverged bool `json:"diverged,omitempty"`
	// ClockSeconds is how far its clock is ahead of this node's.
	ClockSeconds float64 `json:"clock_seconds"`
}

// A Warning is something that an operator should attend to.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Remedy  string `json:"remedy"`
}

// An InviteRequest lets one other site pair with this one.
type InviteRequest struct {
	// Name is what this site will call the other.
	Name string `json:"name"`
	// Addresses are where the other site reaches this one's federation port. By
	// default they are those that the nodes advertise.
	Addresses []string `json:"addresses,omitempty"`
	// ValidSeconds is a day by default.
	ValidSeconds int64 `json:"valid_seconds,omitempty"`
}

// An Invitation is for the operator of the other site. Its code is a secret.
type Invitation struct {
	Code    string    `json:"code"`
	Expires time.Time `json:"expires"`
}

// An AcceptRequest pairs with the site that made a code.
type AcceptRequest struct {
	Name      string   `json:"name"`
	Code      string   `json:"code"`
	Addresses []string `json:"addresses,omitempty"`
}

// Peers lists the sites that this one is paired with.
type Peers struct {
	Peers []Peer `json:"peers"`
	Pacts []Pact `json:"pacts"`
}

// A Peer is another site, with what it may ask of this one.
type Peer struct {
	Name      string   `json:"name"`
	Identity  string   `json:"identity"`
	Addresses []string `json:"addresses"`
	Grants    []Grant  `json:"grants"`
	Budget    Budget   `json:"budget"`
	// Level is the highest that both sites have risen to. It is 0 if the peer has not just answered.
	Level int `json:"level,omitempty"`
}

// A Budget is the sum of ε over the noisy releases that a peer may have.
type Budget struct {
	Limit float64 `json:"limit"`
	Spent float64 `json:"spent"`
	// Frozen allows no fresh release. A restore sets it.
	Frozen bool `json:"frozen,omitempty"`
}

// A BudgetRequest changes a peer's budget. Reset forgets what was spent, and thaws it.
type BudgetRequest struct {
	Peer  string   `json:"peer"`
	Limit *float64 `json:"limit,omitempty"`
	Reset bool     `json:"reset,omitempty"`
}

// A MoveRequest says where a peer is to be reached from now on.
type MoveRequest struct {
	Name      string   `json:"name"`
	Addresses []string `json:"addresses"`
}

// A Pact keeps the sets that match a pattern under the seed that is agreed with some peers.
type Pact struct {
	Pattern string   `json:"pattern"`
	With    []string `json:"with"`
}

// A Use is a kind of question that a grant allows.
type Use string

// The uses of a shared set.
const (
	UseOutline     Use = "outline"
	UseTriangulate Use = "triangulate"
	UseOverlap     Use = "overlap"
)

// A Grant lets a peer ask about the sets that match a pattern, later ones too.
type Grant struct {
	Pattern string `json:"pattern"`
	Allow   []Use  `json:"allow"`
	// Epsilon, if not 0, makes overlap differentially private.
	Epsilon float64 `json:"epsilon,omitempty"`
	// Anonymous shows the sets under labels in place of their names.
	Anonymous bool `json:"anonymous,omitempty"`
	// MinSize keeps smaller sets out of outlines. It is 10 by default.
	MinSize *int `json:"min_size,omitempty"`
	// Candidates is how many more the peer may have tested, a million by default.
	Candidates *int64 `json:"candidates,omitempty"`
}

// A ShareRequest makes a grant, in place of any to that peer with the same pattern.
type ShareRequest struct {
	With string `json:"with"`
	Grant
	// Budget is the peer's limit. By default that allows one release of each set that matches now.
	Budget *float64 `json:"budget,omitempty"`
}

// Shared tells how many sets a new grant or pact covers so far.
type Shared struct {
	Sets int `json:"sets"`
	// Labels gives, for an anonymous grant, the set behind each label that the peer sees.
	Labels map[string]string `json:"labels,omitempty"`
	Notes
}

// An UnshareRequest revokes a grant.
type UnshareRequest struct {
	With    string `json:"with"`
	Pattern string `json:"pattern"`
}

// An AuditRequest asks for the latest answers to one peer, or to all.
type AuditRequest struct {
	Peer string `json:"peer,omitempty"`
	// Limit is 100 by default.
	Limit int         `json:"limit,omitempty"`
	Read  Consistency `json:"read,omitempty"`
}

// An Audit lists what left the site, the latest first.
type Audit struct {
	Answers []Answer `json:"answers"`
}

// An Answer is one entry of the audit trail.
type Answer struct {
	Number   uint64    `json:"number"`
	Time     time.Time `json:"time"`
	Node     string    `json:"node"`
	Peer     string    `json:"peer"`
	Question Use       `json:"question"`
	// Sets names the first 20 of the SetCount sets concerned.
	Sets       []string `json:"sets"`
	SetCount   int      `json:"set_count"`
	Candidates int64    `json:"candidates,omitempty"`
	// Epsilon is that of a noisy release. Only a Fresh one was charged.
	Epsilon float64 `json:"epsilon,omitempty"`
	Fresh   bool    `json:"fresh,omitempty"`
}
