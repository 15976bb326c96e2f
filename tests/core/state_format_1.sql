-- A state file as format 1 writes it. Every later release must open it whole: never edit this.
CREATE TABLE commanded (
    device TEXT, source TEXT, identity TEXT NOT NULL, raw TEXT NOT NULL, utc REAL NOT NULL,
    PRIMARY KEY (device, source)
);
CREATE TABLE notes (bus TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (bus, key));
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, device TEXT NOT NULL, payload TEXT NOT NULL
);
CREATE TABLE last_events (device TEXT PRIMARY KEY, count INTEGER NOT NULL, payload TEXT NOT NULL);
INSERT INTO commanded VALUES ('bus/dev', 'dac', 'scripted:1', '100', 1797854400.0);
INSERT INTO notes VALUES ('bus', 'totals', '{"import":1234}');
INSERT INTO outbox VALUES
    (7, 'bus/dev', '{"event_type":"sag","time":"2026-12-21T12:00:00.000Z","id":"e7","depth":31.5}');
INSERT INTO last_events SELECT device, 7, payload FROM outbox;
PRAGMA user_version = 1;
