-- A finished study, a finished batch, and the same two as they stood just after their 202.
CREATE TABLE pricebound_executors (
	id VARCHAR(32) NOT NULL,
	workers INTEGER NOT NULL,
	alive_until DOUBLE NOT NULL,
	PRIMARY KEY (id)
);
CREATE TABLE pricebound_items (
	job INTEGER NOT NULL,
	first INTEGER NOT NULL,
	length INTEGER NOT NULL,
	lines TEXT NOT NULL,
	PRIMARY KEY (job, first)
);
INSERT INTO "pricebound_items" VALUES(3,0,3,'{"series":0,"method":{"type":"binomial","steps":10}}
{"series":0,"method":{"type":"binomial","steps":20}}
{"series":0,"method":{"type":"binomial","steps":40}}');
INSERT INTO "pricebound_items" VALUES(4,0,3,'{"contract": {"type": "vanilla", "right": "call", "strike": 50, "expiry": 1}, "market": {"spot": 100, "rate": 0.05}, "model": {"volatility": 0.2}, "id": "0"}
{"id": "1"}
{"contract": {"type": "vanilla", "right": "call", "strike": 52, "expiry": 1}, "market": {"spot": 100, "rate": 0.05}, "model": {"volatility": 0.2}, "id": "2"}');
CREATE TABLE pricebound_jobs (
	number INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
	id VARCHAR(32) NOT NULL,
	format INTEGER NOT NULL,
	kind VARCHAR(40) NOT NULL,
	owner VARCHAR(64) NOT NULL,
	idempotency_key VARCHAR(64),
	digest VARCHAR(64) NOT NULL,
	status VARCHAR(12) NOT NULL,
	is_prepared BOOLEAN NOT NULL,
	total INTEGER NOT NULL,
	done INTEGER NOT NULL,
	failures INTEGER NOT NULL,
	starts INTEGER NOT NULL,
	is_settled BOOLEAN NOT NULL,
	time_limit DOUBLE,
	created_at DOUBLE NOT NULL,
	touched_at DOUBLE NOT NULL,
	started_at DOUBLE,
	finished_at DOUBLE,
	problem TEXT,
	UNIQUE (id)
);
INSERT INTO "pricebound_jobs" VALUES(1,'bf3e0b43a85c46c89fed951f790201a2',1,'study','',NULL,'c98d08a4d9c0fa7d98a15c78c22c75df3c2049ff82e062b1c0bd2c8599bdccf1','succeeded',1,3,3,0,1,1,NULL,1.79786852325399208068e+09,1.79786852849801921843e+09,1.79786852744600319856e+09,1.79786852849801921843e+09,NULL);
INSERT INTO "pricebound_jobs" VALUES(2,'2c4f4e0230474b0e9e9fb4d468a28cdd',1,'batch','',NULL,'8300e892062c1fae60259f21dc93885cf98038beb3fd48caf4acf3b0df4878eb','succeeded',1,3,3,1,1,1,NULL,1.79786852860399341586e+09,1.79786852907500267024e+09,1.7978685287180140018e+09,1.79786852907500267024e+09,NULL);
INSERT INTO "pricebound_jobs" VALUES(3,'0de6be8650d544dbabc9cbd5dbd4b47d',1,'study','',NULL,'c98d08a4d9c0fa7d98a15c78c22c75df3c2049ff82e062b1c0bd2c8599bdccf1','queued',0,3,0,0,0,0,NULL,1.79786853869498682023e+09,1.79786853869699835778e+09,NULL,NULL,NULL);
INSERT INTO "pricebound_jobs" VALUES(4,'ebfadb9562914a25986dfccd711de3f6',1,'batch','',NULL,'8300e892062c1fae60259f21dc93885cf98038beb3fd48caf4acf3b0df4878eb','queued',1,3,0,0,0,0,NULL,1.79786853871099948885e+09,1.79786853871200537685e+09,NULL,NULL,NULL);
CREATE TABLE pricebound_outcomes (
	job INTEGER NOT NULL,
	first INTEGER NOT NULL,
	length INTEGER NOT NULL,
	lines TEXT NOT NULL,
	PRIMARY KEY (job, first)
);
INSERT INTO "pricebound_outcomes" VALUES(1,0,1,'{"series":0,"method":{"type":"binomial","steps":10,"engine":"binomial_tree","tree":"crr","extrapolate":false},"resolution":10,"price":6.0042590201829205,"deviation":-0.08611157033352868,"elapsed_ms":3.8615219998519024,"greeks":{}}');
INSERT INTO "pricebound_outcomes" VALUES(1,1,1,'{"series":0,"method":{"type":"binomial","steps":20,"engine":"binomial_tree","tree":"crr","extrapolate":false},"resolution":20,"price":6.047303081612098,"deviation":-0.04306750890435129,"elapsed_ms":0.6653590000951226,"greeks":{}}');
INSERT INTO "pricebound_outcomes" VALUES(1,2,1,'{"series":0,"method":{"type":"binomial","steps":40,"engine":"binomial_tree","tree":"crr","extrapolate":false},"resolution":40,"price":6.069746772208044,"deviation":-0.02062381830840554,"elapsed_ms":0.652148999961355,"greeks":{}}');
INSERT INTO "pricebound_outcomes" VALUES(2,0,1,'{"price":52.43886211716187,"error":1.4082442967692204e-11,"error_kind":"rounding","tolerance":0.001,"converged":true,"greeks":{"delta":0.9999321111667007,"gamma":0.000013748359545980195,"theta":-2.3804671218846054,"vega":0.027496719091960393,"rho":47.5543489995082},"greek_errors":{"delta":2.887542867114451e-12,"gamma":5.775085734228902e-13,"theta":5.7750857342289016e-11,"vega":2.887542867114451e-10,"rho":2.887542867114451e-10},"method":{"type":"analytic","engine":"european_formula"},"details":{},"warnings":[],"elapsed_ms":0.391693999972631,"id":"0"}');
INSERT INTO "pricebound_outcomes" VALUES(2,1,1,'{"problem":{"type":"about:blank","title":"Unprocessable Content","status":422,"detail":"/contract: is required; add it; /market: is required; add it; /model: is required; add it","errors":[{"pointer":"/contract","message":"is required; add it"},{"pointer":"/market","message":"is required; add it"},{"pointer":"/model","message":"is required; add it"}]},"id":"1"}');
INSERT INTO "pricebound_outcomes" VALUES(2,2,1,'{"price":50.536827213333154,"error":1.4189739695879763e-11,"error_kind":"rounding","tolerance":0.001,"converged":true,"greeks":{"delta":0.9998524890496564,"gamma":0.000028501896347134374,"theta":-2.4781214638510507,"vega":0.05700379269426875,"rho":49.44842169163249},"greek_errors":{"delta":2.909002212751963e-12,"gamma":5.818004425503926e-13,"theta":5.818004425503925e-11,"vega":2.9090022127519626e-10,"rho":2.9090022127519626e-10},"method":{"type":"analytic","engine":"european_formula"},"details":{},"warnings":[],"elapsed_ms":0.3241959998376842,"id":"2"}');
CREATE TABLE pricebound_setups (
	job INTEGER NOT NULL,
	setup TEXT NOT NULL,
	PRIMARY KEY (job)
);
INSERT INTO "pricebound_setups" VALUES(1,'{"request":{"contract":{"type":"vanilla","right":"put","strike":100,"expiry":1,"exercise":"american"},"market":{"spot":100,"rate":0.05},"model":{"volatility":0.2},"greeks":[],"tolerance":null,"time_limit":300.0},"series":[{"label":"tree","parameter":"steps"}],"reference":{"price":6.090370590516449,"error":1.5482334170258125e-8,"method":{"type":"boundary_integral","engine":"boundary_integral","collocation_points":18},"greeks":{}},"reference_time_limit":10.0}');
INSERT INTO "pricebound_setups" VALUES(2,'{}');
INSERT INTO "pricebound_setups" VALUES(3,'{"request":{"contract":{"type":"vanilla","right":"put","strike":100,"expiry":1,"exercise":"american"},"market":{"spot":100,"rate":0.05},"model":{"volatility":0.2},"greeks":[],"tolerance":null,"time_limit":300.0},"series":[{"label":"tree","parameter":"steps"}],"reference":null,"reference_time_limit":10.0}');
INSERT INTO "pricebound_setups" VALUES(4,'{}');
CREATE INDEX ix_pricebound_jobs_is_settled ON pricebound_jobs (is_settled);
CREATE INDEX pricebound_jobs_by_status ON pricebound_jobs (status, finished_at);
CREATE INDEX pricebound_jobs_by_owner ON pricebound_jobs (owner, number);
CREATE UNIQUE INDEX pricebound_jobs_by_key ON pricebound_jobs (owner, idempotency_key);
