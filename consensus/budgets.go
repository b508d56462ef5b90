package consensus

import (
	"encoding/hex"
	"math"
	"slices"
	"time"
)

// budgetKey is the peer's public key, so that pairing again under another name does not renew its budget.
func budgetKey(peer Peer) string { return hex.EncodeToString(peer.PublicKey[:]) }

func releaseKey(peer Peer, pact, set string) string { return budgetKey(peer) + "/" + pact + "/" + set }

// SetBudget changes a peer's privacy budget. Limit, if not nil, is the new limit.
// Reset forgets what was spent, and clears [Budget.Frozen].
type SetBudget struct {
	Peer  string   `msgpack:"peer"`
	Limit *float64 `msgpack:"limit"`
	Reset bool     `msgpack:"reset"`
}

func (s *state) setBudget(c *SetBudget) *Refusal {
	peer, exists := s.peers.get(c.Peer)
	if !exists {
		return refuseNoPeer(c.Peer)
	}
	budget, _ := s.budgets.get(budgetKey(peer))
	if c.Limit != nil {
		budget.Limit = *c.Limit
	}
	if c.Reset {
		budget.Spent = 0
		budget.Frozen = false
	}
	s.budgets.put(budgetKey(peer), budget)
	return nil
}

// chargeRelease charges a fresh release and keeps it. It is all that the peer gets of
// that set until it pays again, since from several it could average the noise away.
func (s *state) chargeRelease(a Answer, now time.Time) *Refusal {
	release := *a.Release
	peer, _ := s.peers.get(a.Peer) // A peer that has gone has no grants.
	allowsRelease := func(g Grant) bool { return g.Pattern == a.Pattern && g.Overlap && g.Epsilon == release.Epsilon }
	if !slices.ContainsFunc(peer.Grants, allowsRelease) {
		return refuse(NotFound, "the grant was revoked")
	}
	key := releaseKey(peer, release.Pact, release.Set)
	if s.releases.has(key) && !a.Replace {
		return refuse(Exists, "another node has made the release")
	}
	budget, _ := s.budgets.get(budgetKey(peer))
	if refusal := budget.checkCharge(release.Epsilon); refusal != nil {
		return refusal
	}
	if s.releaseBytes+len(release.Data) > MaxStored {
		return refuse(OverLimit, "it keeps no more releases")
	}

	budget.Spent += release.Epsilon
	s.budgets.put(budgetKey(peer), budget)
	release.Time = now
	s.releases.put(key, release)
	return nil
}

// checkCharge refuses an ε that the budget cannot pay for. The peer reads the messages, in which "it" is this site.
func (b Budget) checkCharge(epsilon float64) *Refusal {
	if b.Frozen {
		return refuse(OverLimit,
			"its privacy budget is frozen since a restore: its operator can thaw it with budget NAME --reset")
	}

	const rounding = 1e-9 // Three releases of 0.1 must fit into 0.3.
	if b.Spent+epsilon > b.Limit+rounding {
		const remedy = "Its operator can raise it with budget NAME --limit"
		left := math.Max(math.Round((b.Limit-b.Spent)/rounding)*rounding, 0)
		return refuse(OverLimit, "its privacy budget is spent: ε=%g is left, and a release takes %g. %s",
			left, epsilon, remedy)
	}
	return nil
}

// forgetReleases removes the releases that match. What they cost stays spent.
func (s *state) forgetReleases(match func(Release) bool) {
	for key, r := range s.releases.frozen().all() {
		if match(r) {
			s.releases.remove(key)
		}
	}
}
