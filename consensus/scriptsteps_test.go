package consensus

// This file carries out the steps of a script. testdata/README.md lists them.

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/vmihailenco/msgpack/v5"
)

// A scriptNode is a catalog that gets the entries of its log from a script, in place of Raft.
type scriptNode struct {
	t       *testing.T
	storage *testStorage
	catalog *Catalog
	// commands counts those sent, so that each has an id of its own.
	commands int
	// notices has what the catalog has announced since the script last asked.
	notices []string
}

func newScriptNode(t *testing.T) *scriptNode {
	n := &scriptNode{t: t, storage: new(testStorage)}
	n.restart()
	return n
}

// run carries out one step, and returns its result.
func (n *scriptNode) run(step string) string {
	verb, rest, _ := strings.Cut(step, " ")
	switch verb {
	case "members":
		return n.configure(rest)
	case "repeat":
		return n.repeat(rest)
	case "restart":
		return n.restart()
	case "restore":
		check(ReinitSite(n.t.TempDir(), rest, n.catalog.Export().Records(), n.storage))
		return n.restart()
	case "pretend":
		return n.pretend(rest)
	case "show":
		return n.show(strings.Fields(rest))
	case "list":
		return n.list(rest)
	case "due":
		return formatSets(n.catalog.Due(storedWord(rest).(time.Time)))
	case "set-by-id":
		return n.setByID(rest)
	case "snapshot-bytes":
		return strconv.Itoa(n.catalog.SnapshotBytes())
	case "notices":
		return n.takeNotices()
	case "level-for":
		return strconv.Itoa(must(decodeCommand(encodeCommand(rest, ""))).level())
	}
	return n.command(step)
}

func (n *scriptNode) command(text string) string {
	n.commands++
	data := encodeCommand(text, fmt.Sprint("command", n.commands))
	before := n.catalog.Version()
	answer := n.apply(&raft.Log{Type: raft.LogCommand, Data: data})

	// Only a command with Since has its refusal recorded.
	_, refused := answer.(*Refusal)
	if refused && must(decodeCommand(data)).Since == 0 && n.catalog.Version().Digest != before.Digest {
		return "refused, and yet the catalog has changed"
	}
	return formatAnswer(answer)
}

func (n *scriptNode) apply(entry *raft.Log) any {
	entry.Index = n.catalog.Version().Index + 1
	return fsm{n.catalog}.ApplyBatch([]*raft.Log{entry})[0]
}

func formatAnswer(answer any) string {
	switch answer := answer.(type) {
	case nil:
		return "ok"
	case *Refusal:
		return fmt.Sprintf("%s: %s", answer.Reason, answer.Message)
	}
	return fmt.Sprint("the node stops: ", answer)
}

// configurationEntry returns Raft's entry for "VOTER... / NONVOTER...".
func configurationEntry(members string) *raft.Log {
	var configuration raft.Configuration
	suffrage := raft.Voter
	for _, node := range strings.Fields(members) {
		if node == "/" {
			suffrage = raft.Nonvoter
			continue
		}
		configuration.Servers = append(configuration.Servers, raft.Server{ID: raft.ServerID(node), Suffrage: suffrage})
	}
	return &raft.Log{Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(configuration)}
}

func (n *scriptNode) configure(members string) string {
	entry := configurationEntry(members)
	answer := n.apply(entry)
	return fmt.Sprintf("%s, at index %d", formatAnswer(answer), entry.Index)
}

func (n *scriptNode) repeat(arguments string) string {
	count, step, _ := strings.Cut(arguments, " ")
	for i := range must(strconv.Atoi(count)) {
		number := strconv.Itoa(i + 1)
		result := n.run(strings.ReplaceAll(step, "$", number))
		if !strings.HasPrefix(result, "ok") {
			return "number " + number + ": " + result
		}
	}
	return "ok"
}

func (n *scriptNode) restart() string {
	n.notices = nil
	n.catalog = must(LoadCatalog(n.storage))
	n.catalog.OnOutdated(func(sets []Set) {
		n.notices = append(n.notices, "outdated "+formatSets(sets))
	})
	n.catalog.OnUnusedBlobs(func(blobs []BlobID) {
		for _, id := range blobs {
			n.notices = append(n.notices, "unused "+withAliases(id.key()))
		}
	})
	return "ok"
}

// pretend brings the catalog near a limit that would take seconds, or a gigabyte, to reach by commands.
func (n *scriptNode) pretend(arguments string) string {
	count, what, _ := strings.Cut(arguments, " ")
	amount := must(strconv.Atoi(count))
	switch what {
	case "sets":
		n.catalog.s.sets.count = amount
	case "bytes of releases":
		n.catalog.s.releaseBytes = amount
	default:
		return "cannot pretend " + what
	}
	return "ok"
}

// show prints a record as it was saved: all of it, or the fields at some paths.
func (n *scriptNode) show(arguments []string) string {
	key, paths := arguments[0], arguments[1:]
	var record any
	for storedKey, stored := range n.storage.records {
		if withAliases(storedKey) == key {
			check(msgpack.Unmarshal(stored.Value, &record))
		}
	}
	if record == nil {
		return "no such record"
	}
	if len(paths) == 0 {
		return withAliases(cmp.Or(formatValue(record), "none"))
	}

	var fields []string
	for _, path := range paths {
		fields = append(fields, path+": "+cmp.Or(formatValue(fieldAt(record, path)), "none"))
	}
	return withAliases(strings.Join(fields, ", "))
}

// fieldAt follows a path such as "lanes.0.p". It returns nil if that leads nowhere.
func fieldAt(value any, path string) any {
	for part := range strings.SplitSeq(path, ".") {
		switch v := value.(type) {
		case map[string]any:
			value = v[part]
		case []any:
			i := must(strconv.Atoi(part))
			if i >= len(v) {
				return nil
			}
			value = v[i]
		default:
			return nil
		}
	}
	return value
}

// list prints the keys of the saved records of one kind, or their number if they are many.
func (n *scriptNode) list(kind string) string {
	var keys []string
	for storedKey := range n.storage.records {
		if key, found := strings.CutPrefix(storedKey, kind+"/"); found {
			keys = append(keys, withAliases(key))
		}
	}
	if len(keys) > 10 {
		return fmt.Sprint(len(keys), " records")
	}
	slices.Sort(keys)
	return cmp.Or(strings.Join(keys, ", "), "none")
}

func (n *scriptNode) setByID(id string) string {
	set, found := n.catalog.SetByID(must(strconv.ParseUint(id, 10, 64)))
	if !found {
		return "none"
	}
	return set.Name
}

func (n *scriptNode) takeNotices() string {
	notices := n.notices
	n.notices = nil
	return cmp.Or(strings.Join(notices, "; "), "none")
}

func formatSets(sets []Set) string {
	var names []string
	for _, set := range sets {
		names = append(names, fmt.Sprintf("%s#%d", set.Name, set.ID))
	}
	slices.Sort(names)
	return cmp.Or(strings.Join(names, ", "), "none")
}
