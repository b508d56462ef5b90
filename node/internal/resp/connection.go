package resp

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hllmesh/hllmesh/node/api"
)

// redisVersion is the one whose commands these follow. Clients choose theirs by it.
const redisVersion = "7.0.0"

// auth takes an access token as the password, and any user name.
func (c *session) auth(args [][]byte) error {
	if len(args) > 2 {
		return errSyntax
	}
	c.out.simple("OK")
	return c.logIn(args[len(args)-1])
}

func (c *session) logIn(token []byte) error {
	access, err := c.site.AdmitAnyway(c.server.life, string(token))
	switch {
	case api.CodeOf(err) == api.Unauthorized:
		return redisError("WRONGPASS invalid username-password pair or user is disabled.")
	case err != nil:
		return err
	case access.Open:
		return redisError("ERR AUTH called without any access token configured for the site. Are you sure your configuration is correct?")
	}
	c.token = string(token)
	c.setAccess(access, nil)
	c.hadBarrier = false // whose verdict was on another token
	return nil
}

func (c *session) hello(args [][]byte) error {
	version := 2 + int(bit(c.out.resp3))
	if len(args) > 0 {
		var err error
		if version, err = strconv.Atoi(string(args[0])); err != nil {
			return redisError("ERR Protocol version is not an integer or out of range")
		} else if args = args[1:]; version != 2 && version != 3 {
			return redisError("NOPROTO unsupported protocol version")
		}
	}
	for len(args) > 0 {
		switch option := strings.ToUpper(string(args[0])); {
		case option == "AUTH" && len(args) >= 3:
			if err := c.logIn(args[2]); err != nil {
				return err
			}
			args = args[3:]
		case option == "SETNAME" && len(args) >= 2:
			c.name, args = string(args[1]), args[2:]
		default:
			return errSyntax
		}
	}
	if !c.admitted {
		return redisError("NOAUTH HELLO must be called with the client already authenticated, or with AUTH <user> <access token>")
	}
	c.out.resp3 = version == 3
	c.out.pairs(7)
	for _, text := range []string{"server", "hllmesh", "version", redisVersion, "proto"} {
		c.out.bulk(text)
	}
	c.out.integer(int64(version))
	c.out.bulk("id")
	c.out.integer(c.id)
	for _, text := range []string{"mode", "standalone", "role", "master", "modules"} {
		c.out.bulk(text)
	}
	c.out.array(0)
	return nil
}

func (c *session) ping(args [][]byte) error {
	switch len(args) {
	case 0:
		c.out.simple("PONG")
	case 1:
		c.out.bulk(string(args[0]))
	default:
		return errArity("ping")
	}
	return nil
}

func (c *session) choose(args [][]byte) error {
	if n, err := strconv.Atoi(string(args[0])); err != nil {
		return errInteger
	} else if n != 0 {
		return redisError("ERR DB index is out of range")
	}
	c.out.simple("OK")
	return nil
}

func errSubcommand(name []byte) error {
	return redisError(fmt.Sprintf("ERR unknown subcommand or wrong number of arguments for '%.64s'", name))
}

func (c *session) client(args [][]byte) error {
	switch fmt.Sprint(strings.ToUpper(string(args[0])), len(args)-1) {
	case "ID0":
		c.out.integer(c.id)
	case "SETNAME1":
		c.name = string(args[1])
		c.out.simple("OK")
	case "GETNAME0":
		if c.name == "" {
			c.out.null()
		} else {
			c.out.bulk(c.name)
		}
	case "SETINFO2", "NO-EVICT1", "NO-TOUCH1":
		c.out.simple("OK")
	default:
		return errSubcommand(args[0])
	}
	return nil
}

func (c *session) describe(args [][]byte) error {
	names, subcommand := slices.Sorted(maps.Keys(commands)), "INFO"
	if len(args) > 0 {
		subcommand = strings.ToUpper(string(args[0]))
	}
	switch subcommand {
	case "COUNT":
		c.out.integer(int64(len(names)))
	case "DOCS":
		c.out.pairs(0)
	case "INFO":
		if len(args) > 1 {
			names = texts(args[1:])
		}
		c.out.array(len(names))
		for _, name := range names {
			c.describeOne(lookUp([]byte(name)))
		}
	default:
		return errSubcommand(args[0])
	}
	return nil
}

func (c *session) describeOne(cmd *command) {
	if cmd == nil {
		c.out.null()
		return
	}
	c.out.array(10)
	c.out.bulk(cmd.name)
	c.out.integer(int64(cmd.arity))
	c.out.array(1)
	c.out.simple(map[api.Role]string{"": "no_auth", api.Reader: "readonly", api.Writer: "write"}[cmd.role])
	for _, n := range []int64{bit(cmd.lastKey != 0), int64(cmd.lastKey), bit(cmd.lastKey != 0)} {
		c.out.integer(n)
	}
	for range 4 { // its categories, tips, key specifications and subcommands
		c.out.array(0)
	}
}

func (c *session) info(args [][]byte) error {
	wanted := strings.ToLower(strings.Join(texts(args), " "))
	isWanted := func(title string) bool {
		return strings.Contains(wanted, title) || slices.Contains([]string{"", "all", "default", "everything"}, wanted)
	}
	// Only this section needs a majority. Without one it is empty.
	keyspace := "Keyspace"
	if isWanted("keyspace") && c.admit() == nil {
		keyspace += fmt.Sprintf("\ndb0:keys=%d", c.site.CountSets(c.access))
	}
	if !c.admitted {
		return errNoAuth
	}

	var text strings.Builder
	for _, section := range []string{
		fmt.Sprintf("Server\nredis_version:%s\nserver_name:hllmesh\nredis_mode:standalone\nuptime_in_seconds:%.0f", redisVersion, time.Since(c.server.started).Seconds()),
		fmt.Sprintf("Clients\nconnected_clients:%d", c.server.clients.Load()),
		fmt.Sprintf("Memory\nused_memory:%d\nmaxmemory:%d", c.site.Replica.Memory(), c.site.MaxMemory),
		"Persistence\nloading:0",
		fmt.Sprintf("Stats\ntotal_connections_received:%d\ntotal_commands_processed:%d", c.server.lastID.Load(), c.server.commands.Load()),
		"Replication\nrole:master", "Cluster\ncluster_enabled:0",
		keyspace,
	} {
		title, _, _ := strings.Cut(strings.ToLower(section), "\n")
		if isWanted(title) {
			text.WriteString(strings.ReplaceAll("# "+section+"\n\n", "\n", "\r\n"))
		}
	}
	c.out.bulk(text.String())
	return nil
}

func (c *session) config(args [][]byte) error {
	if !strings.EqualFold(string(args[0]), "get") || len(args) < 2 {
		return errSubcommand(args[0])
	}
	settings := map[string]string{
		"appendonly": "yes", "appendfsync": "always", "save": "", "databases": "1", "timeout": fmt.Sprint(maxIdle.Seconds()),
		"maxmemory": fmt.Sprint(c.site.MaxMemory), "maxmemory-policy": "noeviction", "maxclients": fmt.Sprint(maxConnections),
	}
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(settings)), func(name string) bool {
		return !slices.ContainsFunc(args[1:], func(pattern []byte) bool { return match(strings.ToLower(string(pattern)), name) })
	})
	c.out.pairs(len(names))
	for _, name := range names {
		c.out.bulk(name)
		c.out.bulk(settings[name])
	}
	return nil
}
