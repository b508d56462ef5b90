package resp_test

import (
	"fmt"
	"testing"

	"github.com/hllmesh/hllmesh/node"
	"github.com/hllmesh/hllmesh/node/api"
)

const (
	adminToken = "the-admin-token-of-a-test"
	noAuth     = "-NOAUTH Authentication required."
	wrongPass  = "-WRONGPASS invalid username-password pair or user is disabled."
)

func (n testNode) createToken(t *testing.T, token api.AccessToken) string {
	t.Helper()
	secret, err := n.api.CreateToken(t.Context(), token)
	check(t, err)
	return secret.Token
}

func logIn(t *testing.T, n testNode, token string) *conn {
	t.Helper()
	c := dial(t, n)
	c.want("AUTH "+token, "+OK")
	return c
}

func TestAClientMustAuthenticate(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	c := dial(t, n)

	for _, command := range []string{"PING", "PFADD key ann", "PFCOUNT key", "KEYS *", "INFO", "MULTI"} {
		c.want(command, noAuth)
	}
	c.want("HELLO 3", "-NOAUTH HELLO must be called with the client already authenticated, or with AUTH <user> <access token>")
	c.want("AUTH wrong", wrongPass)
	c.want("HELLO 3 AUTH default wrong", wrongPass)
	c.want("PING", noAuth)

	c.want("AUTH anyone "+adminToken, "+OK")
	c.want("BF.EXISTS key ann", ":0") // in RESP2, since each HELLO failed

	// As in Redis, a failed AUTH leaves the connection as it was.
	c.want("AUTH wrong", wrongPass)
	c.want("DBSIZE", ":0")
}

func TestHelloAuthenticates(t *testing.T) {
	t.Parallel()
	c := dial(t, startAlone(t, node.Config{Token: adminToken}))

	c.want("HELLO 3 AUTH default "+adminToken+" SETNAME mine",
		`{"server" "hllmesh" "version" "7.0.0" "proto" :3 "id" :1 "mode" "standalone" "role" "master" "modules" []}`)
	c.want("BF.ADD key ann", "#t")
	c.want("CLIENT GETNAME", `"mine"`)
}

func TestAuthInAPipelineHoldsFromTheNextCommand(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	limited := n.createToken(t, api.AccessToken{Name: "team", Role: api.Writer, Pattern: "team:*"})
	c := dial(t, n)

	c.write(frame(t, "PFADD key ann") +
		frame(t, "AUTH "+adminToken) +
		frame(t, "PFADD key ann") +
		frame(t, "AUTH "+limited) +
		frame(t, "PFADD key bob"))
	c.wantNext(noAuth, "+OK", ":1", "+OK", notCovered("key"))
}

func TestAReaderChangesNothing(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	logIn(t, n, adminToken).want("PFADD key ann", ":1")
	c := logIn(t, n, n.createToken(t, api.AccessToken{Name: "viewer", Role: api.Reader}))

	const refusal = `-NOPERM this takes an access token with the role write, and "viewer" has the role read`
	for _, command := range []string{
		"PFADD key bob", "PFMERGE new key",
		"BF.RESERVE new 0.01 10", "BF.ADD new ann", "BF.MADD new ann",
		"CMS.INITBYDIM new 10 2", "CMS.INITBYPROB new 0.1 0.1", "CMS.INCRBY key ann 1", "CMS.MERGE key 1 key",
		"DEL key", "UNLINK key", "RENAME key new",
		"EXPIRE key 0", "PEXPIRE key 0", "EXPIREAT key 0", "PEXPIREAT key 0", "PERSIST key",
	} {
		c.want(command, refusal)
	}
	c.want("MULTI", "+OK")
	c.want("DEL key", refusal)
	c.want("EXEC", "-EXECABORT Transaction discarded because of previous errors.")

	c.want("KEYS *", `["key"]`)
	c.want("PFCOUNT key", ":1")
	c.want("TTL key", ":-1")
}

// notCovered is the refusal of a key to the token named team.
func notCovered(key string) string {
	return fmt.Sprintf(`-NOPERM access token "team" covers the sets "team:*", and not %q`, key)
}

func TestAPatternLimitsAToken(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	admin := logIn(t, n, adminToken)
	admin.want("CMS.INITBYDIM other 100 2", "+OK")
	admin.want("CMS.INCRBY other ann 1", "[:1]")
	c := logIn(t, n, n.createToken(t, api.AccessToken{Name: "team", Role: api.Writer, Pattern: "team:*"}))
	c.want("PFADD team:a ann", ":1")
	c.want("CMS.INITBYDIM team:counts 100 2", "+OK")

	// The refusal is the same whether the key exists or not, so it tells nothing of that.
	for _, key := range []string{"other", "missing"} {
		for _, format := range []string{
			"PFADD %s bob", "PFCOUNT %s", "PFCOUNT team:a %s", "PFMERGE team:a %s", "PFMERGE %s team:a",
			"BF.RESERVE %s 0.01 10", "BF.ADD %s bob", "BF.EXISTS %s ann", "BF.INFO %s",
			"CMS.INITBYDIM %s 10 2", "CMS.INCRBY %s ann 1", "CMS.QUERY %s ann", "CMS.INFO %s",
			"CMS.MERGE team:counts 1 %s", "CMS.MERGE %s 1 team:counts",
			"EXISTS %s", "TYPE %s", "DEL team:a %s", "RENAME team:a %s", "RENAME %s team:b",
			"EXPIRE %s 0", "PERSIST %s", "TTL %s",
		} {
			c.want(fmt.Sprintf(format, key), notCovered(key))
		}

		// To an expression, a set outside the pattern does not exist.
		hidden := fmt.Sprintf("-ERR there is no set %q: list shows the sets", key)
		c.want("HS.COUNT team:a|"+key, hidden)
		c.want("HS.COMPARE team:a "+key, hidden)
	}
	admin.want("KEYS *", `["other" "team:a" "team:counts"]`)
	admin.want("CMS.QUERY other ann bob", "[:1 :0]")

	c.want("KEYS *", `["team:a" "team:counts"]`)
	c.want("SCAN 0", `["0" ["team:a" "team:counts"]]`)
	c.want("DBSIZE", ":2")
	c.want("INFO keyspace", `"# Keyspace\r\ndb0:keys=2\r\n\r\n"`)

	// A refusal in a pipeline does not spread to its neighbours.
	c.write(frame(t, "PFADD team:a bob") +
		frame(t, "PFADD other bob") +
		frame(t, "EXPIRE other 1000") +
		frame(t, "EXPIRE team:a 1000") +
		frame(t, "PFCOUNT other") +
		frame(t, "PFCOUNT team:a"))
	c.wantNext(":1", notCovered("other"), notCovered("other"), ":1", notCovered("other"), ":2")
}

func TestRevocationReachesOpenConnections(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	token := n.createToken(t, api.AccessToken{Name: "app", Role: api.Writer})
	writing := logIn(t, n, token)
	writing.want("PFADD key ann", ":1")
	pinging := logIn(t, n, token)
	queueing := logIn(t, n, token)
	queueing.want("MULTI", "+OK")
	queueing.want("PFADD key bob", "+QUEUED")

	check(t, n.api.RevokeToken(t.Context(), "app"))

	writing.want("PFADD key cyd", noAuth)
	pinging.want("PING", noAuth)
	queueing.want("EXEC", noAuth)
	writing.want("AUTH "+token, wrongPass)
	writing.want("AUTH "+adminToken, "+OK")
	writing.want("PFCOUNT key", ":1")
}

func TestTheFirstTokenShutsOutOpenConnections(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{})
	c := dial(t, n)
	c.want("PFADD key ann", ":1")

	token := n.createToken(t, api.AccessToken{Name: "first", Role: api.Admin})

	c.want("PFCOUNT key", noAuth)
	c.want("AUTH "+token, "+OK")
	c.want("PFCOUNT key", ":1")
}

func TestAuthInATransactionDoesNotCombineTwoTokens(t *testing.T) {
	t.Parallel()
	n := startAlone(t, node.Config{Token: adminToken})
	reader := n.createToken(t, api.AccessToken{Name: "viewer", Role: api.Reader})
	c := logIn(t, n, n.createToken(t, api.AccessToken{Name: "team", Role: api.Writer, Pattern: "team:*"}))
	c.want("MULTI", "+OK")
	c.want("AUTH "+reader, "+QUEUED")
	c.want("PFADD other ann", "+QUEUED")
	c.want("EXISTS other", "+QUEUED")
	c.want("EXEC", `[+OK -NOPERM this takes an access token with the role write, and "viewer" has the role read :0]`)
}
