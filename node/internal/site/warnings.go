package site

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/evolve"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/monitor"
)

// maxUsualLag is how far a catalog can be behind only because changes are under way.
const maxUsualLag = 100

// maxUsualSkew is in seconds, and well above the time that a greeting may take.
const maxUsualSkew = 10

// warningsOf begins with the site as a whole, since its state decides what can be done about a node.
func warningsOf(s *api.Status) []api.Warning {
	warnings := []api.Warning{}
	warn := func(code, remedy, format string, args ...any) {
		warnings = append(warnings, api.Warning{Code: code, Message: fmt.Sprintf(format, args...), Remedy: remedy})
	}
	voters, up := countVoters(s.Members)
	hasMajority := 2*up > voters
	switch {
	case s.Site == "":
		warn("no_site", "start the other nodes, with the same secret, --join and --expect; if they have a site already, ask one of them for its status", "this node is not part of a site yet")
	case !hasMajority:
		warn("no_majority", "bring voters back, or if they are lost for good see hllmesh recover --help; until then, --read local and --ack local work", "only %d of the %d voters answer", up, voters)
	case s.Leader == "":
		warn("no_leader", "wait a few seconds for the election", "the site has no leader, so sets cannot be made or dropped")
	case voters == 2:
		warn("two_voters", "add a third node", "a site of two voters stops when either does")
	}

	for _, m := range s.Members {
		switch {
		case !m.Up:
			warn("node_down", remedyForDown(m, hasMajority), "node %s (%s) does not answer", m.ID, m.Address)
		case m.Diverged:
			warn("catalog_differs", monitor.DivergedRemedy, "the catalog of node %s is damaged: it differs from that of the other voters, and the node counts in no majority", m.ID)
		case m.Failing != "":
			warn("disk", "free some space on its disk, or replace the node", "node %s cannot write: %s", m.ID, m.Failing)
		case m.Damaged:
			warn("damaged", "bring all other voters up so that it can be repaired, and check its disk; if one of them is lost too, see hllmesh recover --help", "node %s has found damaged records, and counts in no read", m.ID)
		case math.Abs(m.ClockSeconds) > maxUsualSkew:
			warn("clock", "set the clocks, as with NTP", "the clock of node %s is %+.0f s from this node's", m.ID, m.ClockSeconds)
		case m.Level < s.Level:
			// The site does not take it in, so it is bound to be behind. upgradeWarnings tells of it.
		case m.Lag > maxUsualLag && s.Site != "":
			warn("node_behind", "if it does not catch up, look at its log and its disk", "node %s is %d changes behind", m.ID, m.Lag)
		}
	}
	if s.Memory > s.MaxMemory/10*9 {
		warn("memory", "drop or fold sets, or raise --max-memory", "the sets take %d of the %d MiB that they may", s.Memory>>20, s.MaxMemory>>20)
	}
	return warnings
}

func countVoters(members []api.Member) (voters, up int) {
	for _, m := range members {
		if m.Voter {
			voters++
		}
		if m.Voter && m.Up {
			up++
		}
	}
	return voters, up
}

func remedyForDown(m api.Member, hasMajority bool) string {
	if !hasMajority {
		return "start it again with its data: without a majority no node can be replaced or removed"
	}
	return "start it again, or a new node in its place, and stop no other until then; to go on with fewer nodes, run: hllmesh node remove " + m.ID
}

// dataWarnings tells of sets that drift, and of work that waits for an operator.
func (s *Site) dataWarnings(ctx context.Context) (warnings []api.Warning) {
	const named = 5
	trends := s.Trends(ctx)
	for _, trend := range []evolve.Trend{evolve.Growing, evolve.Decaying} {
		if names := slices.Sorted(slices.Values(trends[trend])); len(names) > 0 {
			warnings = append(warnings, api.Warning{
				Code: "flux_" + string(trend), Remedy: "look at each with hllmesh history SET, and check its feed",
				Message: fmt.Sprintf("%d set(s) keep %s: %s", len(names), trend, strings.Join(names[:min(len(names), named)], ", ")),
			})
		}
	}
	if AccessOf(ctx).Role != api.Admin {
		return warnings
	}
	if r := s.Catalog.Site().Rotation; r != nil {
		warnings = append(warnings, api.Warning{Code: "rotation", Message: fmt.Sprintf("a rotation of %q is under way", r.Pattern), Remedy: "add the tokens again, and run: hllmesh seeds commit"})
	}
	for _, peer := range s.Catalog.Peers() {
		if s.Catalog.Budget(peer).Frozen {
			warnings = append(warnings, api.Warning{
				Code: "budget_frozen", Message: fmt.Sprintf("the privacy budget of peer %q is frozen since a restore", peer.Name),
				Remedy: "decide what is left of it, and run: hllmesh budget NAME --reset --limit LEFT",
			})
		}
	}
	return warnings
}

var undecidedCatalogs = api.Warning{
	Code:    "catalog_differs",
	Message: "the catalogs of some nodes differ, and too few voters answer to tell which is damaged",
	Remedy:  "bring all voters up; on a site of two, keep the one whose sets are right, with hllmesh recover",
}

// upgradeWarnings names the nodes that hold the site's level back, or that it has left behind.
func upgradeWarnings(s *api.Status) []api.Warning {
	var older []string
	for _, m := range s.Members {
		if m.Up && m.Level < consensus.HighestLevel() {
			older = append(older, fmt.Sprintf("%s (%s)", m.ID, m.Address))
		}
	}
	if len(older) == 0 {
		return nil
	}
	consequence := fmt.Sprintf("the site stays at level %d", s.Level)
	if s.Level == consensus.HighestLevel() {
		consequence = fmt.Sprintf("the site, at level %d, does not take them in", s.Level)
	}
	return []api.Warning{{
		Code:    "mixed_versions",
		Message: fmt.Sprintf("some nodes run an older hllmesh, so %s: %s", consequence, strings.Join(older, ", ")),
		Remedy:  "upgrade them one at a time, each once the last is ready",
	}}
}
