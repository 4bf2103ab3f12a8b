"""What a header or a cell suggests, in the languages that exports most often come in.

These are hints only. The values decide wherever they can, so a log in any other language is still read.
"""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache

# A stem matches the beginning of a word, or with "*" any part of the header, or with "." a whole word.
_HEADERS = {
    "arrive": "arriv enqueu enter entry entr. entrada entree queued offered received incoming created "
    "opened admit admis checkin intime timein in. regist calldate *ankunft *eingang *aufnahme *aankomst "
    "*binnenkomst llegada ingres chegada ankomst przyb przyj поступ прибы *着信 *到着 *到达 *受付",
    "begin": "start *beginn beg debut inici inizio comienzo poczat начал *開始 *开始",
    "answer": "answer connect pickup picked seen served called asa. *annahme *angenommen *antwort "
    "*antwoord *opgenomen repon decroch atend respu contestad rispos svar besvar odebr ответ *応答 *接听",
    "end": "end. ended ends. endtime enddate finish complet stop hang hung disconnect terminat depart "
    "discharg outtime timeout out. checkout exit left leave closed done released ende. *beendet "
    "*aufgelegt *entlass *abgang eind vertrek fin. fine. fim. final sortie raccroch salida saida alta. "
    "uscita slut koniec zakon конец оконч заверш *終了 *结束",
    "wait": "wait queue q. ring delay holdtime *warte *wacht attente espera attesa vante vente oczekiw "
    "ожидан *待 *等候",
    "talk": "talk billsec handl service ser. conversa treat process *gesprach *sprechzeit *gesprek "
    "*bearbeit traitement communication atencion atendimento samtal rozmow разговор *通話 *通话",
    "handle": "handl",
    "count": "queuelength queuesize position count. calls. qty quantity",
    "utc": "utc. gmt.",
    "length": "duration span total length los. stay elapsed *dauer *duur "
    "duree duracion duracao durata czas. длит",
    "after": "wrap acw. after hold. onhold *nachbearb nawerk update modified export survey",
    "menu": "ivr. vru. menu",
    "date": "date day. *datum tag. jour. fecha data. dato. dia. дата *日付 *日期",
    "agent": "agent server operat. operator operador operatore employee staff extension ext. user rep. "
    "advis dstchannel resource worker clerk teller doctor physician nurse bed. *mitarbeiter *bearbeiter "
    "*ressource *medewerker conseill atendente konsultant оператор агент *担当 *坐席",
    "class": "class queue line. skill topic type. category campaign department dept. service reason. "
    "*warteschlange *thema *kategorie *wachtrij file. motif cola. fila. coda. tipo. kolejka очеред тип.",
    "outcome": "outcome result status disposition answered *ergebnis statut estado esito wynik статус",
    "id": "id. uniqueid linkedid callid contactid session uuid guid ref. reference key.",
    "number": "no. nr. num. number *nummer numero",
    "personal": "caller customer client cli. clid. ani. src. from. phone msisdn email mail. birth dob. "
    "age. sex. gender race address zip. postcode surname firstname lastname diagnos complaint *anrufer "
    "*kunde *telefon *geburt *klant beller appelant llamante chiamante клиент телефон",
    "part": "case part. parts. job. order lot. batch piece pallet serial item workpiece ticket patient "
    "visit encounter stay trace *auftrag *werkstuck teil. fall. commande pieza pedido orden. lote. pezzo "
    "ordine paciente paziente zlecen заказ детал пациент",
    "step": "activity station desk counter op. step stage operation task process workcent area unit. ward "
    "*arbeitsgang *vorgang *aktivitat *schritt *activiteit *bewerking etape poste. activite estacion etapa "
    "actividad operacion stazione fase. attivita stanowisk операци участок *工程 *工序",
    "machine": "machine equipment workstation *maschine *anlage maquina macchina maszyn станок *設備 *设备",
    "to": "to. next dest queue *ziel *nachst volgende suivant siguiente",
    "call": "call ring talk billsec dial hang hung phone ivr. vru. abandon agent *anruf *gesprach "
    "*gesprek appel llamada chamada chiamata звон вызов *通話 *通话",
    "stay": "los. stay",
    "seconds": "s. sec. secs. second sek seg",
    "days": "days tage. jours dias",
    "minutes": "min. mins. minut мин.",
    "hours": "h. hr. hrs. hours *stunden uren. heures horas ore.",
    "milliseconds": "ms. msec millis",
}
_EVENTS = {
    "arrived": "arriv queued enqueu enter join offered incoming schedul created regist *ankunft *eingang "
    "aankomst llegada chegada",
    "started": "start begin *gestartet gestart debut demarr inici inizi answer connect admit in. checkin "
    "начал",
    "finished": "finish complet end. ended done stop closed hang hung abandon depart discharg out. "
    "checkout ende. *beendet *fertig eind klaar fin. fine. fim. final termin конец оконч заверш",
    "failed": "fail breakdown down. fault *storung *storing panne averia guasto",
    "repaired": "repair up. fixed *repariert *behoben repar",
}
_OUTCOMES = {
    "abandoned": "abandon noanswer unanswer notanswer missed lost hang. busy failed cancel timeout "
    "voicemail n. no. nein nee. non. nao. *nicht *niet *verpasst *aufgelegt *abgebrochen *gemist "
    "*opgehangen perd pers manque пропущ",
    "answered": "answer handled served connected complet agent. success y. yes. ja. oui. si. sim. "
    "*angenommen *antwort *antwoord repondu traite atendid contestad rispos отвеч",
}
_DIRECTIONS = {
    "in": "inbound incoming in. *eingehend inkomend entrant",
    "out": "outbound outgoing out. internal *ausgehend uitgaand sortant saliente",
}


def plain(text: str) -> str:
    """Write a text in lower case with no accents, and one space between its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)|(?<=\d)(?=[^\W\d])", " ", text[:200])
    letters = (each for each in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(each))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))


@cache
def _pattern(stems: str) -> re.Pattern[str]:
    def of(stem: str) -> str:
        return ("" if stem[0] == "*" else r"\b") + plain(stem) + (r"\b" if stem[-1] == "." else "")

    return re.compile("|".join(map(of, stems.split())))


def _matches(text: str, table: Mapping[str, str]) -> list[str]:
    words = plain(text)
    squashed = words.replace(" ", "")
    return [name for name, stems in table.items() if _pattern(stems).search(f"{words} {squashed}")]


def hints_of(header: str) -> frozenset[str]:
    """Return the keys of `_HEADERS` that a header suggests."""
    # XES and its flat exports name the case and the activity alike.
    if header in ("case:concept:name", "concept:name"):
        return frozenset({"part" if header.startswith("case") else "step"})
    return frozenset(_matches(header.removeprefix("case:"), _HEADERS))


def event_of(word: str) -> str | None:
    return next(iter(_matches(word, _EVENTS)), None)


def outcome_of(word: str) -> str | None:
    return next(iter(_matches(word, _OUTCOMES)), None)


def direction_of(word: str) -> str | None:
    return next(iter(_matches(word, _DIRECTIONS)), None)
