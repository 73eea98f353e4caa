-- What remains of erased babies, and which devices have erased their copies.

CREATE TABLE erasure_keys (
    key TEXT PRIMARY KEY,
    secret TEXT NOT NULL
);

CREATE TABLE erasures (
    id TEXT PRIMARY KEY,
    at_s DOUBLE PRECISION NOT NULL,
    actor TEXT NOT NULL,
    simulated BOOLEAN NOT NULL,
    standing TEXT NOT NULL,
    is_cleaned BOOLEAN NOT NULL,
    body TEXT NOT NULL
);

CREATE TABLE erased_ids (
    digest TEXT NOT NULL,
    erasure TEXT NOT NULL,
    PRIMARY KEY (digest, erasure)
);

CREATE TABLE erased_items (
    item TEXT NOT NULL,
    device TEXT NOT NULL,
    erasure TEXT NOT NULL,
    fate TEXT NOT NULL,
    PRIMARY KEY (item, device)
);

CREATE TABLE erased_results (
    test_id TEXT NOT NULL,
    part TEXT NOT NULL,
    device TEXT NOT NULL,
    erasure TEXT NOT NULL,
    protocol TEXT NOT NULL,
    outcome TEXT NOT NULL,
    simulated BOOLEAN NOT NULL,
    site TEXT,
    first_day TEXT,
    standing TEXT NOT NULL,
    seen_by TEXT,
    PRIMARY KEY (test_id, part, device)
);
CREATE INDEX erased_results_by_device ON erased_results (device);

CREATE TABLE erased_babies (
    erasure TEXT NOT NULL,
    number INTEGER NOT NULL,
    simulated BOOLEAN NOT NULL,
    site TEXT,
    screener TEXT,
    device TEXT,
    first_day TEXT,
    screened BOOLEAN NOT NULL,
    in_time BOOLEAN NOT NULL,
    referred BOOLEAN NOT NULL,
    followed BOOLEAN NOT NULL,
    lost BOOLEAN NOT NULL,
    waiting BOOLEAN NOT NULL,
    PRIMARY KEY (erasure, number)
);

CREATE TABLE erasure_answers (
    erasure TEXT NOT NULL,
    device TEXT NOT NULL,
    answer TEXT NOT NULL,
    detail TEXT NOT NULL,
    at_s DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (erasure, device)
);
CREATE INDEX erasure_answers_by_device ON erasure_answers (device, erasure, answer);
