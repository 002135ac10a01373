"""The words that tables use, in English, German, French, Spanish and Portuguese.

Case, accents, punctuation, a unit and the words of FILLERS, MEANS and TOTALS don't count in a
header, so "handle time" also stands for `Avg_HandleTime (sec)`. A header that is one of
HEADERS as a whole is sure. Any other is a guess from its words, by HEADERS and KEYWORDS together.
"""


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


HEADERS = {
    "time": _names(
        """time, timestamp, datetime, start, start time, start datetime, time start, from, begin,
        time of day, hour, hour of day, half hour, tc, ts, ds, interval start, start interval,
        interval start time, interval start date, period start, time interval, time period,
        time slot, arrival, arrival time, arrived, arrived at, call time, call start,
        call start time, started at, queued at, enqueue timestamp, vru exit, ivr exit,
        zeit, uhrzeit, zeitstempel, zeitpunkt, beginn, startzeit, von, stunde, datum uhrzeit,
        datum zeit, intervallbeginn, heure, horaire, horodatage, début, heure de début, date heure,
        tranche horaire, hora, horario, inicio, hora de inicio, fecha hora, franja horaria,
        data hora, faixa horária"""
    ),
    # Whole numbers under these may count intervals and not hours.
    "period": _names(
        """interval, period, slot, intervall, zeitraum, intervalle, période, tranche, créneau,
        intervalo, periodo, franja, tramo"""
    ),
    "end": _names(
        """end, end time, interval end, end interval, period end, hour ending, interval ending,
        ende, bis, fin, heure de fin, hora de fin, fim, hora de fim"""
    ),
    "minute": _names("minute, minuto"),
    "date": _names("date, start date, call date, datum, fecha, data"),
    "day": _names("day, tag, jour, día"),
    "arrivals": _names(
        """arrivals, calls, contacts, volume, call volume, contact volume, offered, calls offered,
        offered calls, contacts offered, offered contacts, interactions, interactions offered,
        incoming calls, inbound calls, calls received, incoming contact volume, contacts queued,
        calls queued, calls presented, demand, offer,
        forecast, customers, patients, passengers, visits,
        chats, tickets, requests, anrufe, anrufvolumen, volumen, ankünfte, kontakte, angeboten,
        angebotene anrufe, eingehende anrufe, kunden, patienten, prognose, appels, appels offerts,
        appels reçus, appels entrants, appels présentés, arrivées, volume d'appels, llamadas,
        llamadas ofrecidas, llamadas recibidas, llamadas entrantes, llegadas, contactos,
        volumen de llamadas, pacientes, clientes, chamadas, chamadas oferecidas,
        chamadas recebidas, ligações, chegadas, contatos, volume de chamadas"""
    ),
    "handled": _names(
        """handled, answered, calls handled, handled calls, calls answered, answered calls,
        acd calls, contacts handled, interactions handled, angenommen, angenommene anrufe,
        appels traités, appels répondus, atendidas, llamadas atendidas, chamadas atendidas"""
    ),
    "abandoned": _names(
        """abandoned, abandons, aban calls, calls abandoned, abandoned calls, contacts abandoned,
        interactions abandoned, aufgelegt, aufleger, appels abandonnés, abandonadas,
        llamadas abandonadas, chamadas abandonadas"""
    ),
    "servers": _names(
        """servers, agents, staff, staffing, staffed, pos staff, positions, fte, agents fte,
        headcount, operators, scheduled, scheduled agents, agents scheduled, scheduled staff,
        required agents, agents required, required staff, agents staffed, agents on duty,
        doctors, nurses, desks, counters, agenten, mitarbeiter, mitarbeitende, personal, besetzung,
        effectif, effectifs, conseillers, opérateurs, agentes, operadores, asesores, servidores,
        atendentes, funcionários, pessoal"""
    ),
    "service_time": _names(
        """service time, aht, handle, handle time, handling time, ser time, service duration,
        call duration, treatment time,
        bearbeitungszeit, bearbeitungsdauer, bedienzeit,
        servicezeit, dmt, tmt, durée de traitement, temps de traitement, temps de service, tmo,
        tiempo de operación, tiempo de atención, tiempo de servicio, tiempo de gestión, tma,
        tempo de atendimento, tempo de serviço"""
    ),
    "duration": _names("duration, dauer, durée, duración, duração"),
    "talk": _names(
        """talk, talk time, att, acd time, gesprächszeit, gesprächsdauer, dmc,
        durée de conversation, temps de conversation, tiempo de conversación, tempo de conversação,
        tempo falado"""
    ),
    "hold": _names("hold, hold time, haltezeit, mise en attente, tiempo de retención"),
    "wrap": _names(
        """acw, acw time, wrap, wrap time, wrap up, wrap up time, after call work,
        after call work time, after contact work time, nacharbeit, nacharbeitszeit,
        nachbearbeitung, nachbearbeitungszeit, post appel, post llamada, pós atendimento"""
    ),
    "wait": _names(
        """wait, wait time, waiting time, waited, q time, queue time, time in queue,
        queue duration, wartezeit, attente, temps d'attente, durée d'attente, espera,
        tiempo de espera, tempo de espera"""
    ),
    "outcome": _names(
        """outcome, result, status, disposition, call outcome, call result, call status, ergebnis,
        résultat, statut, issue, resultado, estado"""
    ),
    "agent": _names(
        "agent, agent id, agent name, server, operator, bearbeiter, conseiller, agente, atendente"
    ),
    "call": _names(
        "call id, contact id, interaction id, conversation id, anruf id, id appel, id llamada"
    ),
}

KEYWORDS = {
    "arrivals": _names(
        """emails, mails, messages, cases, orders, visitors, arrival rate, attendances,
        presentations, admissions, conversations, sessions, transactions, callers, pax, inbound,
        incoming, received, presented, entered, nco, call, contact, email, chat, ticket, visit,
        patient, customer, passenger, visitor, interaction, encounter, case, stay"""
    ),
    "handled": _names("served, nch, calls ans"),
    "abandoned": _names(
        """abandon, abandonment, aban, aband, abn, abnd, abd, lost, missed, lwbs, reneged, gave up,
        hung up, left without being seen, abandono"""
    ),
    "servers": _names(
        """booths, lanes, tellers, cashiers, clerks, officers, advisors, advisers, reps, employees,
        physicians, providers, beds, tills, checkouts, windows, workers, ftes"""
    ),
    "service_time": _names(
        "handling, handled time, service length, processing time, consultation time"
    ),
    "duration": _names("length, length of stay, los"),
    "talk": _names("talking, billsec, conversation time"),
    "wrap": _names("wrapup, after call"),
    "wait": _names(
        """waiting, asa, speed of answer, speed answer, speed ans, answer speed, answer time,
        time to answer, delay, speed to answer, ans speed, answer delay, wait answered, tme"""
    ),
    "direction": _names("direction, richtung, sens, dirección, direção, sentido"),
    "queue": _names("queue, queue name, skill, split, warteschlange, cola, fila"),
    "time": _names("hr, hh"),
    "week": _names("week, woche, kw, semaine, semana"),
    "year": _names("year, yr, yyyy, jahr, année, año, ano"),
    "month": _names("month, mm, monat, mois, mes"),
    "day": _names("day of month, dd"),
    "concurrency": _names("concurrency, concurrent, simultaneous"),
    "patience": _names("patience, geduld, paciencia"),
    "threshold": _names(
        """threshold, art, awt, tat, answer within, target answer time, answer time target,
        acceptable wait, acceptable waiting time, service level threshold, sl threshold,
        sla threshold, service level time, sl time, target time"""
    ),
    "service_level": _names(
        """service level, sl, sla, svl, servicelevel, niveau de service, nivel de servicio,
        nível de serviço, svc level, svc lvl, serv lvl, service lvl, tsf, gos, grade of service,
        qualité de service"""
    ),
    "shrinkage": _names("shrinkage"),
    "occupancy": _names("occupancy, utilization, utilisation, auslastung"),
}
COUNTS = _names("count, cnt, number, num, nr, n, qty, anzahl, nombre, nb, cantidad, quantidade")
IDENTIFIERS = _names("id, ref, reference, number, no, nr, key, uuid")
SHARES = _names("%, pct, percent, percentage, rate, ratio, share, quote, taux, tasa, taxa")
# With one of these a header names something else than its other words would: "Max wait".
OTHERWISE = _names(
    """max, maximum, min, minimum, longest, shortest, peak, median, std, sd, stdev, variance, lower,
    upper, low, high, error, diff, difference, delta, gap, change, cumulative, cum, last, previous,
    prior, lag, index, score, rating, cost, type, code, age, id, per, within, after, before, over,
    under, not, non, un, outbound, outgoing, out, internal, transferred, repeat, short, backlog,
    open, closed, resolved, pending, idle, absent, sick, break, thousands, hundreds, k, ivr, vru,
    ring, phone"""
)
BESIDE_CAPACITY = _names("%, pct, percent, agent, chat, max, maximum, factor, rate")
PRIORITY = _names(
    """priority, prio, triage, acuity, esi, ctas, urgency, severity, priorität, dringlichkeit,
    priorité, prioridad, prioridade"""
)

# The words of a report's headers that tell what happened from what was planned.
PLANNED = _names(
    """target, goal, objective, forecast, forecasted, fcst, expected, predicted, planned, plan,
    projected, required, validated, ziel, soll, prognose, objectif, cible, prévu, prévus, objetivo,
    meta, previsto, previstas"""
)
ACTUAL = _names("actual, actuals, act, achieved, observed, ist, réel, réalisé, real, realizado")
ANSWERED = _names(
    """answered, answer, ans, handled, served, seen, acd, asa, angenommen, angenommene, répondus,
    traités, atendidas"""
)
WITHIN = _names("within, in, under, before, innerhalb, binnen, en, sous, dans, dentro, em, antes")
LIMITS = _names("sl, sla, svl, service, level, threshold, target, time, goal")
GONE = _names(
    """abandoned, abandons, abandon, aban, aband, abn, abnd, abd, lost, hangups, aufgelegt,
    aufleger, abandonnés, abandonadas"""
)
BEFORE_THE_QUEUE = _names("ivr, vru, menu, prequeue, ansage, svi, ura")

# The words that mark a column of timestamps as one of a visit's three moments.
MOMENTS = {
    "end": _names(
        """end, ended, departure, departed, depart, discharge, discharged, exit, left, out,
        checkout, outtime, finish, finished, complete, completed, completion, hangup, disconnect,
        disconnected, closed, resolved, stop, ende, entlassung, fin, sortie, salida, fim, saída"""
    ),
    "arrival": _names(
        """arrival, arrived, arrive, checkin, check, intime, registration, registered, queued,
        enqueued, enqueue, ankunft, arrivée, llegada, chegada"""
    ),
    "service": _names(
        """seen, answer, answered, connect, connected, pickup, service, ser, served, called,
        treatment, provider, doctor, physician, consultation, consult, behandlung, atendimento"""
    ),
    "start": _names("start, started, begin, created, opened, beginn, début, inicio"),
}

FILLERS = _names(
    """number, num, no, nr, n, count, of, forecast, forecasted, fcst, expected, predicted, planned,
    utc, gmt, local, and, anzahl, der, und, nombre, nb, de, d, du, des, et, prévus, prévu, prévue,
    número, cantidad, y, previstas, previsto, quantidade, qtd, e, do, da"""
)
MEANS = _names(
    """average, avg, mean, durchschnitt, durchschnittliche, durchschn, mittlere, mittelwert, ø,
    moyen, moyenne, medio, media, promedio"""
)
TOTALS = _names("total, totals, totale, totales, totaux, totais, sum, summe, gesamt, suma, soma")
SUMMARIES = (
    *MEANS,
    *TOTALS,
    *_names(
        """subtotal, summary, overall, max, maximum, min, minimum, peak, all, gesamtsumme,
        gesamtergebnis, zwischensumme, insgesamt, somme"""
    ),
)

UNITS = {
    "ms": _names("ms, msec, millis, milliseconds, millisekunden"),
    "s": _names(
        "s, sec, secs, second, seconds, sek, sekunden, seconde, secondes, seg, segs, segundos"
    ),
    "min": _names("m, min, mins, mn, minute, minutes, minuten, minuto, minutos"),
    "h": _names("h, hr, hrs, hour, hours, std, stunde, stunden, heure, heures, hora, horas"),
    "d": _names("d, day, days, tage, jours, días"),
}

OUTCOMES = {
    "served": _names(
        """agent, answered, answer, handled, served, completed, complete, connected, transferred,
        ok, admit, admitted, discharge, discharged, home, transfer, closed, resolved, solved,
        angenommen, beantwortet, répondu, traité, atendida, atendido, contestada"""
    ),
    "abandoned": _names(
        """hang, hangup, hung up, abandon, abandoned, aband, lost, missed, left, lwbs, aufgelegt,
        abgebrochen, abandonné, raccroché, abandonada, abandonado, abandono, no answer,
        unanswered, not answered, dropped, cancel, cancelled, canceled, left without being seen,
        left before being seen, did not wait, eloped"""
    ),
    # Neither served nor impatient: the system ended the wait, or the log did.
    "cut short": _names(
        """busy, failed, congestion, voicemail, overflow, timeout, exit with timeout, exit with key,
        exit empty, unfinished, open, pending"""
    ),
    "no call": _names("phantom, test"),
    "yes": _names("1, true, yes, y, x, ja, wahr, oui, vrai, sí, sim"),
    "no": _names("0, false, no, n, nein, falsch, non, faux, não"),
}
DIRECTIONS = {
    "in": _names("inbound, incoming, eingehend, entrant, entrante, entrada, recebida"),
    "out": _names(
        """outbound, outgoing, outdial, dialer, dialler, internal, ausgehend, intern, sortant,
        interne, saliente, interna, saída"""
    ),
}
# These say a direction only as a whole cell, under a header that says so too.
SHORT_DIRECTIONS = {"in": _names("in, i, ib"), "out": _names("out, o, ob, local")}
NO_AGENT = _names("no server, no agent, none, null, n/a, 0")

MONTHS = [
    _names("jan, january, januar, jän, janv, janvier, ene, enero, janeiro"),
    _names("feb, february, februar, fév, févr, février, febrero, fevereiro"),
    _names("mar, march, mär, märz, mrz, mars, marzo, março"),
    _names("apr, april, avr, avril, abr, abril"),
    _names("may, mai, mayo, maio"),
    _names("jun, june, juni, juin, junio, junho"),
    _names("jul, july, juli, juil, juillet, julio, julho"),
    _names("aug, august, août, ago, agosto"),
    _names("sep, sept, september, septembre, septiembre, set, setembro"),
    _names("oct, october, okt, oktober, octobre, octubre, out, outubro"),
    _names("nov, november, novembre, noviembre, novembro"),
    _names("dec, december, dez, dezember, décembre, dic, diciembre, dezembro"),
]
WEEKDAYS = [
    _names("mon, monday, mo, montag, lun, lundi, lunes, seg, segunda"),
    _names("tue, tues, tuesday, tu, di, dienstag, mar, mardi, martes, ter, terça"),
    _names("wed, wednesday, we, mi, mittwoch, mer, mercredi, mié, miércoles, qua, quarta"),
    _names("thu, thur, thurs, thursday, th, do, donnerstag, jeu, jeudi, jue, jueves, qui, quinta"),
    _names("fri, friday, fr, freitag, ven, vendredi, vie, viernes, sex, sexta"),
    _names("sat, saturday, sa, samstag, sam, samedi, sáb, sábado"),
    _names("sun, sunday, su, so, sonntag, dim, dimanche, dom, domingo"),
]
