package api

import (
	"time"

	"github.com/hllmesh/hllmesh/federation/align"
	"github.com/hllmesh/hllmesh/federation/triangulate"
	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Selection picks the sets whose names match a pattern, or all of them.
type Selection struct {
	Pattern string      `json:"pattern,omitempty"`
	Read    Consistency `json:"read,omitempty"`
}

// Notes are what the user should know beside a result.
type Notes struct {
	Warnings []string `json:"warnings,omitempty"`
	// Releases lists the noisy sets of peers that it rests on.
	Releases []Release `json:"releases,omitempty"`
}

// A Release is a peer's set as it was when its noise was drawn.
type Release struct {
	Set        string    `json:"set"`
	Epsilon    float64   `json:"epsilon"`
	Time       time.Time `json:"time"`
	AgeSeconds int64     `json:"age_seconds"`
}

// A ListRequest asks for the selected sets or, with a Limit, for so many from Offset on.
type ListRequest struct {
	Selection
	Offset int `json:"offset,omitempty"`
	Limit  int `json:"limit,omitempty"`
}

// A Size is a set with its number of tokens.
type Size struct {
	Name string `json:"name"`
	hllset.Estimate
}

// A View is a stored expression, which is used like a set.
type View struct {
	Name       string `json:"name"`
	Expression string `json:"expression"`
}

// A List holds the sets and views that match, by name.
type List struct {
	Sets  []Size `json:"sets"`
	Views []View `json:"views,omitempty"`
	// Total is the number of sets that match.
	Total int `json:"total"`
}

// A Descriptions holds the sets that match, by name.
type Descriptions struct {
	Sets []Description `json:"sets"`
}

// A Description tells how a set is kept.
type Description struct {
	Size
	P      int `json:"p"`
	Levels int `json:"levels"`
	// Error is the relative standard error of the count of a large set.
	Error     float64     `json:"error"`
	Normalise tokens.Rule `json:"normalise"`
	// Fingerprints are of a window's union, and of the first segment of a set with Steps of removal.
	Fingerprints []Fingerprint `json:"fingerprints"`
	Steps        int           `json:"steps,omitempty"`
	Window       *Window       `json:"window,omitempty"`
	bundle.Companions
	Snapshots int       `json:"snapshots,omitempty"`
	Expires   time.Time `json:"expires,omitzero"`
}

// A Fingerprint describes a set's bits under one seed.
type Fingerprint struct {
	Seed     seeds.ID `json:"seed"`
	LitCells int      `json:"lit_cells"`
	// Bytes is the size of the encoding, and Memory that in memory.
	Bytes  int    `json:"bytes"`
	Memory int    `json:"memory"`
	Digest string `json:"digest"`
}

// An Expressions asks about several set expressions, at one moment.
type Expressions struct {
	Expressions []string    `json:"expressions"`
	Read        Consistency `json:"read,omitempty"`
	// Fresh asks peers for new noisy releases, which spends their budget for this site.
	Fresh bool `json:"fresh,omitempty"`
}

// Counts answers each expression in turn.
type Counts struct {
	Results []Count `json:"results"`
	Notes
}

// A Count is the number of tokens in an expression.
type Count struct {
	Expression string `json:"expression"`
	hllset.Estimate
}

// A Venn lists every region of the Venn diagram of some expressions.
type Venn struct {
	Sets    []string `json:"sets"`
	Regions []Region `json:"regions"`
	Notes
}

// A Region is the tokens that are in the sets of In, and in none of the others.
type Region struct {
	In []string `json:"in"`
	hllset.Estimate
}

// An Overlap tells what any number of expressions have in common.
type Overlap struct {
	Union        hllset.Estimate `json:"union"`
	Intersection hllset.Estimate `json:"intersection"`
	// Jaccard is the intersection over the union.
	Jaccard hllset.Estimate `json:"jaccard"`
	Notes
}

// Thresholds say when there is a morphism. The defaults are 0.7 and 0.3.
type Thresholds struct {
	Tau *float64 `json:"tau,omitempty"`
	Rho *float64 `json:"rho,omitempty"`
}

// A CompareRequest asks how two expressions overlap.
type CompareRequest struct {
	A string `json:"a"`
	B string `json:"b"`
	Thresholds
	Read  Consistency `json:"read,omitempty"`
	Fresh bool        `json:"fresh,omitempty"`
}

// A Comparison tells how two sets overlap.
type Comparison struct {
	A       hllset.Estimate `json:"a"`
	B       hllset.Estimate `json:"b"`
	Both    hllset.Estimate `json:"both"`
	OnlyA   hllset.Estimate `json:"only_a"`
	OnlyB   hllset.Estimate `json:"only_b"`
	Union   hllset.Estimate `json:"union"`
	Jaccard hllset.Estimate `json:"jaccard"`
	AToB    BSS             `json:"a_to_b"`
	BToA    BSS             `json:"b_to_a"`
	Notes
}

// BSS is [hllset.BSS], with the verdict of the thresholds.
type BSS struct {
	Tau      float64 `json:"tau"`
	TauLow   float64 `json:"tau_low"`
	TauHigh  float64 `json:"tau_high"`
	Rho      float64 `json:"rho"`
	RhoLow   float64 `json:"rho_low"`
	RhoHigh  float64 `json:"rho_high"`
	Morphism bool    `json:"morphism"`
}

// A Measure ranks sets by their likeness to one.
type Measure string

const (
	// Containment, the default, is the share of the one set that another holds.
	Containment Measure = "containment"
	// Jaccard is what the two share, over what either holds.
	Jaccard Measure = "jaccard"
)

// A SimilarRequest asks which of the selected sets are most like an expression.
type SimilarRequest struct {
	Set string `json:"set"`
	Selection
	By Measure `json:"by,omitempty"`
	// Limit is the most sets to return, 20 by default.
	Limit int `json:"limit,omitempty"`
}

// Similar ranks the sets that share anything with one.
type Similar struct {
	By   Measure    `json:"by"`
	Sets []Neighbor `json:"sets"`
	// OtherSeed counts the sets that were passed over for lack of a common seed.
	OtherSeed int `json:"other_seed,omitempty"`
	Notes
}

// A Neighbor is one set of a ranking. Its Score is the measure asked for.
type Neighbor struct {
	Name        string          `json:"name"`
	Score       float64         `json:"score"`
	Size        hllset.Estimate `json:"size"`
	Both        hllset.Estimate `json:"both"`
	Containment hllset.Estimate `json:"containment"`
	Jaccard     hllset.Estimate `json:"jaccard"`
}

// A LatticeRequest asks for one of the four graphs among the selected sets.
type LatticeRequest struct {
	Selection
	// Graph is morphism by default. Threshold serves the other three.
	Graph lattice.Kind `json:"graph,omitempty"`
	Thresholds
	Threshold *float64 `json:"threshold,omitempty"`
}

// A Lattice is a graph among sets.
type Lattice struct {
	Graph lattice.Kind `json:"graph"`
	Sets  []Size       `json:"sets"`
	Edges []Edge       `json:"edges"`
	// Equal lists the groups that a containment graph has merged into their first set.
	Equal [][]string `json:"equal,omitempty"`
	Notes
}

// An Edge is [lattice.Edge], by name.
type Edge struct {
	From   string  `json:"from"`
	To     string  `json:"to"`
	Weight float64 `json:"weight"`
}

// An AlignRequest matches the sets of two sides.
type AlignRequest struct {
	Ours    Side           `json:"ours"`
	Theirs  Side           `json:"theirs"`
	Anchors []align.Anchor `json:"anchors,omitempty"`
	ByName  bool           `json:"by_name,omitempty"`
	Read    Consistency    `json:"read,omitempty"`
}

// A Side of an alignment is what a peer shares, or an outline, or else the sets
// here that match a pattern.
type Side struct {
	Peer    string           `json:"peer,omitempty"`
	Outline *lattice.Outline `json:"outline,omitempty"`
	Pattern string           `json:"pattern,omitempty"`
}

// A TriangulateRequest asks which candidates a set holds. They follow as a file.
type TriangulateRequest struct {
	Set        string         `json:"set"`
	Candidates tokens.Options `json:"candidates"`
	// Complete vouches that every token of the set is among the candidates.
	Complete bool `json:"complete,omitempty"`
	// With names the same set at peers, each as PEER!SET.
	With []string `json:"with,omitempty"`
	// SendCandidates lets the candidates that survive here go to those peers.
	SendCandidates bool        `json:"send_candidates,omitempty"`
	Read           Consistency `json:"read,omitempty"`
}

// A Triangulation lists the candidates that survive.
type Triangulation struct {
	triangulate.Result
	// Partial says that some peers, listed in Failed, are left out.
	Partial bool          `json:"partial"`
	Failed  []PeerFailure `json:"failed,omitempty"`
	Notes
}

// A PeerFailure tells why a peer's set was left out.
type PeerFailure struct {
	With  string `json:"with"`
	Error string `json:"error"`
}

// An ExportRequest asks for a bundle of the selected sets or, with an
// Expression that is a union, of that one union under the given Name.
type ExportRequest struct {
	Selection
	Expression string `json:"expression,omitempty"`
	Name       string `json:"name,omitempty"`
	// P, if not 0, folds finer fingerprints down to it.
	P int `json:"p,omitempty"`
}
