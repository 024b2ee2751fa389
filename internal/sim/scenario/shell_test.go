package scenario

import (
	"encoding/base64"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/grammar"
)

func results(t *testing.T, text string) (all []Result) {
	t.Helper()
	_, err := play(text, Options{Result: func(r Result) { all = append(all, r) }})
	require.NoError(t, err)
	return all
}

func last(t *testing.T, text string) Result {
	t.Helper()
	all := results(t, text)
	return all[len(all)-1]
}

func TestEveryCommandOfTheShellIsThereWithItsHelp(t *testing.T) {
	for _, v := range grammar.Verbs() {
		require.Contains(t, hostVerbs, v.Name)
		for _, option := range OptionsOf(v) {
			assert.NotEmpty(t, option.Help, "%s %s", v.Name, option.Flag)
		}
	}
	assert.Contains(t, last(t, "peers ann\nann: help load").Help.Rows, []string{"--skip N", "The number of lines above the table (default: detected)."})
	assert.ErrorContains(t, last(t, "peers ann\nann: setup-dht 3 ann x.csv").Failure, "--data x.csv")
}

func TestFilesAreReadAsTheRealShellReadsThem(t *testing.T) {
	western := base64.StdEncoding.EncodeToString([]byte("name;town\r\nRen\xe9;Li\xe8ge\r\nRen\xe8;Z\xfcrich\r\n"))
	r := last(t, "file f --base64\n| "+western+"\ndht 2 --data f\ndhtctl: get René")
	assert.Equal(t, []string{"name", "town"}, r.Columns)
	assert.Equal(t, []string{"René", "Liège"}, r.Cells)

	const twice = "file f\n| k,v\n| a,1\n| a,2\ndht 2 --empty\n"
	assert.ErrorContains(t, last(t, twice+"alice: load f").Failure, "--on-duplicate")
	assert.Equal(t, []string{"a", "2"}, last(t, twice+"alice: load f --on-duplicate last\nalice: get a").Cells)
	assert.Equal(t, []string{"b", "3"}, last(t, twice+"alice: put b value=3\nfile g\n| Value,Key\n| 3,b\nalice: load g\nalice: get b").Cells)
}

func TestALoadCanReplaceTheCountries(t *testing.T) {
	all := results(t, "file f\n| name,town\n| ann,Rome\n| cat,Bern\ndht 3\nalice: load f\nalice: load f --replace\nbob: put ben town=Oslo\nbob: get Aruba\nbob: check")[4:]
	assert.ErrorContains(t, all[0].Failure, "--replace")
	assert.Equal(t, "2 records loaded, with the key name", all[1].Summary)
	assert.ErrorContains(t, all[3].Failure, "NOT_FOUND")
	assert.Equal(t, "3 right", all[4].Summary)
}

func TestAPeerGoesByTheNameThatItRegistered(t *testing.T) {
	all := results(t, `peers alice bob carol dave
alice: register ann 127.0.0.1 1501
bob: register ben 127.0.0.1 1501
bob: register alice 127.0.0.1 1502
carol: register cat
dave: register
ann: setup-dht 3
dave: query Côte d'Ivoire --via cat
dave: query Aruba --via alice`)
	assert.ErrorContains(t, all[1].Failure, "127.0.0.1:1501 is in use by ann")
	assert.Equal(t, "the ring is ann alice cat", all[5].Summary)
	assert.Equal(t, "cat", all[6].Path[0])
	assert.Equal(t, []string{"alice", "cat", "ann"}, all[7].Path)
}

func TestASavedStageKeepsItsDuplicates(t *testing.T) {
	const text = "file f\n| k,v\n| a,1\n| a,2\ndht 2 --data f\nalice: get a\n"
	_, err := play(text, Options{})
	assert.ErrorContains(t, err, "duplicate")
	assert.Equal(t, []string{"a", "2"}, last(t, text+"  alice: SUCCESS get: a,2").Cells)
}

func TestASavedQuoteThatIsNeverClosedIsText(t *testing.T) {
	r := last(t, "dht 2 --rows 1\nalice: put 'tis value=so\n  alice: SUCCESS put\nalice: get 'tis")
	assert.Equal(t, []string{"'tis", "so"}, r.Cells)
}
