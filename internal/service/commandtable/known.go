package commandtable

import "strings"

// A node's key specifications cannot be trusted alone with callers' rights. XCLAIM returns
// whole entries without the flag "access", and JSON.MGET declares only its first key. So
// these lists say what is known to be safe, and every other command is assumed not to be.

// acknowledgedOnly are the writes whose replies hold no stored data: a status, a count, a
// new ID, or whether a condition held.
var acknowledgedOnly = strings.Fields(`
	append del delex delifeq expire expireat mset msetex msetnx persist pexpire pexpireat psetex
	setex setnx setrange unlink geoadd pfadd sadd srem
	hdel hexpire hexpireat hmset hpersist hpexpire hpexpireat hset hsetex hsetnx
	linsert lpush lpushx lrem lset ltrim
	zrem zremrangebylex zremrangebyrank zremrangebyscore
	xack xackdel xadd xcfgset xdel xdelex xidmprecord xnack xsetid xtrim
	xgroup|create xgroup|createconsumer xgroup|delconsumer xgroup|destroy xgroup|setid
	ardel ardelrange arinsert armset arring arseek arset
	vadd vrem vsetattr
	json.arrappend json.arrinsert json.arrtrim json.clear json.del json.forget json.merge json.mset json.set json.strappend
	bf.add bf.insert bf.madd bf.reserve cf.add cf.addnx cf.del cf.insert cf.insertnx cf.reserve
	cms.initbydim cms.initbyprob tdigest.add tdigest.create tdigest.reset topk.reserve
	ts.add ts.alter ts.create ts.del ts.madd`)

// oneKeyModuleCommands are the commands of modules that touch their first argument and no other key.
var oneKeyModuleCommands = strings.Fields(`
	vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim
	json.arrappend json.arrindex json.arrinsert json.arrlen json.arrpop json.arrtrim json.clear json.del
	json.forget json.get json.merge json.numincrby json.nummultby json.objkeys json.objlen json.resp
	json.set json.strappend json.strlen json.toggle json.type
	bf.add bf.card bf.exists bf.info bf.insert bf.madd bf.mexists bf.reserve
	cf.add cf.addnx cf.count cf.del cf.exists cf.info cf.insert cf.insertnx cf.mexists cf.reserve
	cms.incrby cms.info cms.initbydim cms.initbyprob cms.query
	tdigest.add tdigest.byrank tdigest.byrevrank tdigest.cdf tdigest.create tdigest.info tdigest.max tdigest.min
	tdigest.quantile tdigest.rank tdigest.reset tdigest.revrank tdigest.trimmed_mean
	topk.add topk.count topk.incrby topk.info topk.list topk.query topk.reserve
	ts.alter ts.create ts.get ts.info ts.range ts.revrange`)
